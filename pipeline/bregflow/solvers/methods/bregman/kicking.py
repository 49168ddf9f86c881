"""Kicking (Osher, Mao, Dong and Yin 2010, "Fast linearized Bregman iteration…", Algorithm 2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.convex.dual import Dual, Point
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.methods.bregman.dual_method import DualMethod

# The paper leaves "x has stalled" open. Here: under this fraction of the gradient step reaches x.
_STALLED = 0.1


@dataclass(frozen=True)
class Kicking(DualMethod):
    title = "linearized Bregman with kicking"
    has_fixed_step = True

    def iterate(self, dual: Dual, point: Point) -> Iterator[Point]:
        """While x stalls, jump to where another entry appears. The support takes only one step."""
        A, mu = dual.problem.A, dual.alpha / self.step_for(dual.problem)
        while True:
            increment = A.backward(point.residual) / mu
            v, steps = point.v + increment, 1.0
            x = dual.primal(v)
            if has_stalled(dual, point, x, increment):
                steps = max(1.0, np.ceil(distance_to_entry(dual, point, increment)))
                v = np.where(point.x == 0, point.v + steps * increment, v)
                x = dual.primal(v)
            yield (point := dual.at(point.y + steps * point.residual / mu, v, x))

    @classmethod
    def can_solve(cls, problem: Problem) -> bool:
        return problem.traits.shrinks_entries and problem.data_term is None


def has_stalled(dual: Dual, point: Point, x: Array, increment: Array) -> bool:
    """Whether adding `increment` to v, which gives x, leaves x about where it was."""
    return length(x - point.x) <= _STALLED * dual.alpha * length(increment)


def distance_to_entry(dual: Dual, point: Point, increment: Array) -> float:
    """(4.3) and (4.4): the multiple of `increment` at which a zero of x ends; 0 if none ever does."""
    J = dual.problem.traits
    moving = (point.x == 0) & ((increment.real > 0) if J.nonnegative else (increment != 0))
    v, d = point.v[moving], increment[moving]
    bound = 1.0 if J.weights is None else J.weights[moving]
    # The positive root of |v + s·d| = bound. For real entries it is (bound·sign(d) − v)/d.
    speed = np.abs(d)
    along = (v.conj() * d).real / speed
    reach = np.sqrt(np.maximum(bound**2 - np.abs(v) ** 2 + along**2, 0)) if d.dtype.kind == "c" else bound
    return float(((reach - along) / speed).min()) if moving.any() else 0.0
