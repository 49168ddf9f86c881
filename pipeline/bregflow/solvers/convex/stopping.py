"""Stopping for iterations that do not have the residual at hand."""

from bregflow.arrays import Array
from bregflow.solvers.core.certificate import MARGIN, assess, shortfall
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Status

SPLITTING_LIMIT = 20_000


def stopping_test(
    problem: Problem, monitor: Monitor, x: Array, y: Array, p: Array | None = None, *, check: bool
) -> Status | None:
    """Count an iteration and, if `check` is set, spend two products on its certificate."""
    if not check:
        return monitor.step(x)
    x = x.clip(0) if problem.traits.nonnegative else x  # as it will be returned
    residual = problem.b - problem.A.forward(x)
    monitor.gauge(gap := shortfall(problem, assess(problem, x, y, problem.A.backward(y), residual, p)))
    status = monitor.step(x, length(residual) / problem.size)
    return Status.CONVERGED if gap <= MARGIN * problem.tol else status
