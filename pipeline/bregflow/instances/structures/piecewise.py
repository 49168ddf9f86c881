"""Constant but for k jumps at random places, recovered by total variation (Rudin, Osher and Fatemi 1992).

The first level and the jumps come from the `signal` ensemble.
"""

from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values
from bregflow.theory.other_norms import variation_curve
from bregflow.theory.transition import Curve


@dataclass(frozen=True)
class PiecewiseConstant(Structure):
    norm, k_means, rho_means = "tv", "jumps", "ρ = jumps / m"
    provable, free = True, 1

    def fault(self, n: int, m: int, domain: str) -> str:
        if m < 2:
            return "m = 1 is less than the two levels of one jump; raise it"
        return f'a piecewise signal has no domain = "{domain}"; use "signed"' * (domain != "signed")

    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        steps = np.zeros(n)
        steps[np.append(0, 1 + stream("support").permutation(n - 1)[:k])] = values(k + 1)
        return np.arange(n), np.cumsum(steps)

    def theory(self, domain: str) -> Curve:
        return variation_curve()

    @property
    def theory_name(self) -> str:
        return "total variation, random jumps"

    def basis(self, x0: Array, k: int) -> Array:
        piece = np.cumsum(np.diff(x0, prepend=x0[0]) != 0)
        return np.asarray(piece[:, None] == np.arange(piece[-1] + 1), float)

    def coefficients(self, x: Array) -> Array:
        return np.diff(x, prepend=0)

    def dictionary(self, A: Array) -> Array:
        return np.cumsum(A[:, ::-1], axis=1)[:, ::-1]

    def largest_k(self, n: int) -> int:
        return n - 1

    def k(self, rho: float, m: int) -> int:
        return min(super().k(rho, m), m - 1)
