"""Matrices of rank k, flattened row by row, recovered by the nuclear norm (Recht, Fazel and Parrilo 2010).

One is the product of two factors whose entries come from the `signal` ensemble.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values
from bregflow.instances.structures.norms import Shape, sides
from bregflow.theory.other_norms import nuclear_curve
from bregflow.theory.transition import Curve


@dataclass(frozen=True)
class LowRank(Structure):
    shape: Shape

    norm, k_means, rho_means = "nuclear", "rank", "ρ = degrees of freedom / m"

    def fault(self, n: int, m: int, domain: str) -> str:
        if m < self.freedom(1):
            return f"m = {m} is less than the {self.freedom(1)} degrees of freedom of rank 1; raise it"
        return 'the nuclear norm has no domain = "nonnegative"; use "signed"' * (domain == "nonnegative")

    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        rows, columns = sides(self.shape)
        factors = values(k * (rows + columns)).reshape(k, rows + columns)
        return np.arange(n), (factors[:, :rows].T @ factors[:, rows:]).ravel()

    def theory(self, domain: str) -> Curve:
        return nuclear_curve(*sorted(sides(self.shape)))

    @property
    def theory_name(self) -> str:
        return f"nuclear norm, {self.shape.replace('x', ' × ')}"

    def basis(self, x0: Array, k: int) -> Array:
        """The tangent space of the matrices of rank k."""
        left, _, right = np.linalg.svd(x0.reshape(sides(self.shape)))
        return np.hstack([np.kron(left[:, :k], right.T), np.kron(left[:, k:], right[:k].T)])

    def largest_k(self, n: int) -> int:
        return min(sides(self.shape))

    def freedom(self, k: Any) -> Any:
        return k * (sum(sides(self.shape)) - k)

    def k(self, rho: float, m: int) -> int:
        freedom = self.freedom(np.arange(1, min(sides(self.shape)) + 1))
        return 1 + int(np.argmin(np.where(freedom <= m, np.abs(freedom - rho * m), np.inf)))
