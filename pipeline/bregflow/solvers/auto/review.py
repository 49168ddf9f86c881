"""Stopping for iterations that do not have the residual at hand."""

from bregflow.arrays import Array
from bregflow.solvers.certificate import MARGIN, assess, shortfall
from bregflow.solvers.matrix import length
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Status

_DEFAULT_LIMIT = 20_000


def review(
    problem: Problem, monitor: Monitor, x: Array, y: Array, p: Array | None = None, *, check: bool
) -> Status | None:
    """Count an iteration and, if `check` is set, spend two products on its certificate."""
    if not (check or monitor.watched):
        return monitor.step(x, 0.0, _DEFAULT_LIMIT)
    residual = problem.b - problem.A.forward(x)
    status = monitor.step(x, length(residual) / problem.size, _DEFAULT_LIMIT)
    if check:
        certificate = assess(problem, x, y, problem.A.backward(y), residual, p)
        if shortfall(problem, certificate) <= MARGIN * problem.tol:
            return Status.CONVERGED
    return status
