"""The lasso with a data term of the user's own, by FISTA (Beck and Teboulle 2009)."""

import numpy as np

from bregflow.solvers.convex.fixed_point import continued_steps, first_step
from bregflow.solvers.core.certificate import assess
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

_DEFAULT_LIMIT = 100_000


def solve(problem: Problem, monitor: Monitor) -> Solution:
    """Accelerated forward-backward steps until the certificate holds."""
    monitor.allow(problem.affordable(_DEFAULT_LIMIT))
    zero = np.zeros_like(problem.b)
    for x, z, violation in continued_steps(problem, problem.penalty, zero, first_step(problem)):
        status = monitor.step(x, length(problem.b - z) / problem.size)
        y = problem.residual(z) / problem.penalty
        if violation <= problem.tol:
            if assess(problem, x, y, problem.A.backward(y), problem.b - z).holds:
                status = Status.CONVERGED
            elif violation == 0:
                status = Status.STALLED
        if status is not None:
            break
    return Solution(x, y, status or Status.STALLED)
