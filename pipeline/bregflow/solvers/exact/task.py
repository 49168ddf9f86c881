"""What the stages of an exact solve share: the problem in scaled units, and the account of its cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.systems import System

# The relative residual of an exact solution after rounding. Stages aim here, far below any tolerance, so that
# entries many orders of magnitude below the largest are found too.
ROUNDING = 1e-13


# Called with the iterations and products so far, the relative residual, and x.
Watch: TypeAlias = Callable[[int, int, float, Array], None]


class Pair(NamedTuple):
    """A primal and a dual vector."""

    x: Array
    y: Array


def norm(vector: Array) -> float:
    """The Euclidean norm, without the overhead of `numpy.linalg.norm`."""
    return math.sqrt(np.vdot(vector, vector).real)


@dataclass
class Task:
    """min Σ wⱼ|xⱼ| subject to Ax = b, with b and w of order one."""

    system: System
    b: Array
    weights: Array
    nonnegative: bool
    tol: float
    max_iterations: int
    watch: Watch | None = None
    iterations: int = 0

    @cached_property
    def size(self) -> float:
        """‖b‖."""
        return norm(self.b)

    @property
    def remaining(self) -> int:
        return max(self.max_iterations - self.iterations, 0)

    def pressure(self, correlations: Array) -> Array:
        """The part of Aᴴy that dual feasibility bounds by the weights."""
        return correlations if self.nonnegative else np.abs(correlations)

    def report(self, x: Array, residual: float) -> None:
        if self.watch is not None:
            self.watch(self.iterations, self.system.products, residual / self.size, x)

    def gap(self, x: Array, y: Array) -> float:
        objective = float(self.weights @ np.abs(x))
        return abs(objective - float(np.vdot(self.b, y).real)) / (objective or 1.0)

    def is_optimal(self, pair: Pair) -> bool:
        """Whether the residual, the dual feasibility and the gap are all safely within the tolerance."""
        x, y = pair
        margin = self.tol / 2
        if norm(self.b - self.system.forward(x)) > margin * self.size:
            return False
        allowed = self.weights + margin * np.where(self.weights > 0, self.weights, 1.0)
        return self.gap(x, y) <= margin and bool((self.pressure(self.system.adjoint(y)) <= allowed).all())

    def is_out_of_reach(self, residual: Array, cosine: float) -> bool:
        """Whether no column can lower this residual, because none has more than this cosine with it."""
        pressure = self.pressure(self.system.adjoint(residual))
        return bool(pressure.max() <= cosine * norm(residual) * self.system.column_energy**0.5)
