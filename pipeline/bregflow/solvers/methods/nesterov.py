"""Nesterov's acceleration of the dual gradient (Yin, "Analysis and generalizations…", section 2.1)."""

from collections.abc import Iterator

from bregflow.solvers.dual.function import Dual, Iteration, Point
from bregflow.solvers.dual.quasi_newton import lbfgs
from bregflow.solvers.matrix import inner
from bregflow.solvers.methods.ascent import DUAL_OPTIONS, ascend
from bregflow.solvers.methods.base import Method
from bregflow.solvers.problem import Problem


def iterate(dual: Dual, point: Point) -> Iterator[Point]:
    """Gradient steps from an extrapolated point; the momentum restarts when it opposes the gradient."""
    A = dual.problem.A
    rate = 1 / (dual.alpha * dual.problem.curvature)
    y, v, age = point.y, point.v, 0
    while True:
        last_y, last_v = y, v
        y, v = point.y + rate * point.ascent, point.v + rate * A.backward(point.ascent)
        age = age + 1 if inner(point.ascent, y - last_y) >= 0 else 1
        momentum = (age - 1) / (age + 2)
        yield (point := dual.at(y + momentum * (y - last_y), v + momentum * (v - last_v)))


def finisher(problem: Problem) -> Iteration:
    """The quickest iteration that suits the regularizer."""
    return lbfgs if problem.has_exact_dual else iterate


METHOD = Method(
    lambda problem, _, monitor: ascend(problem, iterate, monitor, finisher(problem)),
    DUAL_OPTIONS,
    lambda problem: problem.data_term is None,
)
