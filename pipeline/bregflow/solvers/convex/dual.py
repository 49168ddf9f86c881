"""The dual of the α-problem: Yin 2010, "Analysis and generalizations of the linearized Bregman method"."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.matrix import inner, length
from bregflow.solvers.core.problem import Problem

# In units of the typical entry of the estimate below, this is about ten times ‖x‖∞: Yin's rule of thumb.
_ALPHA_FACTOR = 40.0


class Point(NamedTuple):
    """A dual vector y and what follows from it."""

    y: Array
    v: Array
    """Aᴴy."""
    x: Array
    residual: Array
    """b − Ax."""
    ascent: Array
    """The gradient of the dual function. Under Ax = b it is the residual."""


@dataclass(frozen=True, eq=False)
class Dual:
    """The dual function of the problem with ‖x − centre‖²/(2α) added to J. It is concave and smooth."""

    problem: Problem
    alpha: float
    centre: Array | None = None

    def shifted(self, v: Array) -> Array:
        """centre + αv, which the prox takes to x."""
        return self.alpha * v if self.centre is None else self.centre + self.alpha * v

    def primal(self, v: Array) -> Array:
        """The x that belongs to v = Aᴴy. For ℓ1 around zero it is α·shrink(v, 1)."""
        return self.problem.regularizer.prox(self.shifted(v), self.alpha)

    def at(self, y: Array, v: Array, x: Array | None = None) -> Point:
        """The point y, for one product with A."""
        x = self.primal(v) if x is None else x
        residual = self.problem.residual(self.problem.A.forward(x))
        slack = self.allowed_residual(y)
        return Point(y, v, x, residual, residual if slack is None else residual - slack)

    def origin(self) -> Point:
        """The point y = 0."""
        y, v = np.zeros_like(self.problem.b), self.problem.zero()
        x = self.primal(v)
        if x.any():
            return self.at(y, v, x)
        residual = self.problem.residual(y)
        return Point(y, v, x, residual, residual)

    def allowed_residual(self, y: Array) -> Array | None:
        """The residual that the lasso or the ball ties to y."""
        if self.problem.radius:
            return y * (self.problem.radius / (length(y) or 1.0))
        return self.problem.penalty * y if self.problem.penalty else None

    def value(self, y: Array, v: Array, x: Array) -> float:
        """The dual function under Ax = b, given x = primal(v)."""
        move = x if self.centre is None else x - self.centre
        cost = self.problem.regularizer.value(x) + inner(move, move) / (2 * self.alpha)
        return inner(self.problem.b, y) - inner(v, x) + cost


Iteration = Callable[[Dual, Point], Iterator[Point]]
"""A method proper: from a start, the points that follow. It ends only when it can make no progress."""


def default_alpha(problem: Problem) -> float:
    """An α from the data that scales as x does."""
    m, n = problem.A.shape
    v = problem.first_descent
    if problem.data_term is None:
        # For random A this multiple of Aᴴb is an unbiased estimate of x.
        gain = max(n / m, 1) * (problem.size / (length(v) or problem.size)) ** 2
    else:
        gain = max(n / m, 1) / problem.curvature
    return _ALPHA_FACTOR * problem.dual_size(gain * v)
