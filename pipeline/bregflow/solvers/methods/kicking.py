"""Kicking (Osher, Mao, Dong and Yin, "Fast linearized Bregman iteration…", Algorithm 2)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import L1
from bregflow.solvers.dual.function import Dual, Point
from bregflow.solvers.matrix import length
from bregflow.solvers.methods.ascent import DUAL_OPTIONS, ascend
from bregflow.solvers.methods.base import Method, Parameters
from bregflow.solvers.methods.linearized import stable_step
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution

# The paper leaves "x has stalled" open. Here: under this share of the gradient step reaches x.
_STALLED = 0.1


def iterate(dual: Dual, point: Point, step: float) -> Iterator[Point]:
    """While x stalls, take at once all the steps until another entry appears. The support takes one step."""
    A, mu = dual.problem.A, dual.alpha / step
    while True:
        increment = A.backward(point.residual) / mu
        v, steps = point.v + increment, 1.0
        x = dual.primal(v)
        if has_stalled(dual, point, x, increment):
            steps = max(1.0, np.ceil(distance_to_entry(dual, point, increment)))
            v = np.where(point.x == 0, point.v + steps * increment, v)
            x = dual.primal(v)
        yield (point := dual.at(point.y + steps * point.residual / mu, v, x))


def has_stalled(dual: Dual, point: Point, x: Array, increment: Array) -> bool:
    """Whether adding `increment` to v, which gives x, leaves x about where it was."""
    return length(x - point.x) <= _STALLED * dual.alpha * length(increment)


def distance_to_entry(dual: Dual, point: Point, increment: Array) -> float:
    """(4.3) and (4.4): the multiple of `increment` at which a zero of x ends; 0 if none ever does."""
    J = dual.problem.regularizer
    assert isinstance(J, L1)
    moving = (point.x == 0) & ((increment.real > 0) if J.nonnegative else (increment != 0))
    v, d = point.v[moving], increment[moving]
    bound = 1.0 if J.weights is None else J.weights[moving]
    # The positive root of |v + s·d| = bound. For real entries it is (bound·sign(d) − v)/d.
    speed = np.abs(d)
    along = (v.conj() * d).real / speed
    reach = np.sqrt(np.maximum(bound**2 - np.abs(v) ** 2 + along**2, 0)) if d.dtype.kind == "c" else bound
    return float(((reach - along) / speed).min()) if moving.any() else 0.0


def _run(problem: Problem, parameters: Parameters, monitor: Monitor) -> Solution:
    step = stable_step(problem, parameters.step)
    return ascend(problem, partial(iterate, step=step), monitor)


METHOD = Method(
    _run,
    DUAL_OPTIONS - {"smoothing"} | {"step without mu"},
    lambda problem: isinstance(problem.regularizer, L1) and problem.data_term is None,
)
