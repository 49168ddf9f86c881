"""The real lasso and BPDN by pivots: slower than iteration on an easy matrix, and exact on any."""

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import L1
from bregflow.solvers.basis_pursuit.active_set import ActiveSet
from bregflow.solvers.basis_pursuit.scaling import MAX_PIVOT_ROWS, default_iterations, power_of_two
from bregflow.solvers.core.matrix import MAX_ENTRIES, Matrix, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The penalty falls by at most this factor at a time, so that most columns that enter will stay.
_CONTINUATION = 10.0
# Enough to fall to rounding, and then to bisect.
_PENALTIES = 100
# BPDN ends when the residual is this close to the radius, in units of the tolerance.
_ON_THE_BALL = 1e-3
# A penalty below this fraction of the one that makes x zero is rounding.
_LEAST_PENALTY = 1e-20


def suits(problem: Problem) -> bool:
    m, n = problem.A.shape
    fits = (problem.A.dense or m * n <= MAX_ENTRIES) and min(m, n) <= MAX_PIVOT_ROWS
    return problem.allows_residual and problem.traits.is_l1 and problem.b.dtype.kind == "f" and fits


def solve(problem: Problem, monitor: Monitor) -> Solution:
    """Solve with columns and b of about unit length, and with at most n + 1 rows."""
    A, (m, n), unit = problem.A.explicit().toarray(), problem.A.shape, power_of_two(problem.size)
    scales = 1 / power_of_two(np.abs(A).max(axis=0))
    A, b, Q = A * scales, problem.b / unit, None
    if m > n + 1:
        # The factor of [A b] keeps the length of every residual.
        Q, R = np.linalg.qr(np.column_stack([A, b]))
        A, b = R[:, :n], R[:, n].copy()
    J = L1(problem.weights * scales, problem.traits.nonnegative)
    penalty, radius = problem.penalty / unit, problem.radius / unit
    scaled = Problem(Matrix(A).counted_on(problem.A), b, J, problem.tol, penalty=penalty, radius=radius)
    monitor.allow(default_iterations(scaled.A))
    with monitor.in_variables((unit * scales).__mul__):
        x, y, status = _descend(scaled, monitor)
    return Solution(unit * scales * x, y if Q is None else Q @ y, status)


def _descend(problem: Problem, monitor: Monitor) -> tuple[Array, Array, Status]:
    """Lower the penalty to the one that was asked for, or to the one that leaves a residual on the ball."""
    b, zero, weights = problem.b, np.zeros_like(problem.b), problem.weights
    active_set = ActiveSet(problem, monitor, Solution(problem.zero(), b))
    largest = np.max(np.abs(problem.first_descent)[weights > 0] / weights[weights > 0], initial=0) or 1.0
    penalty, low, high = max(largest / _CONTINUATION, problem.penalty), 0.0, np.inf
    for _ in range(_PENALTIES):
        y = active_set.minimise(zero, b, penalty)
        x, distance = penalty * active_set.solution(), penalty * length(y)
        monitor.record(x, distance / problem.size)
        if (
            penalty == problem.penalty
            or abs(distance - problem.radius) < _ON_THE_BALL * problem.tol * problem.radius
        ):
            break
        if not monitor.remaining:
            break
        wanted = problem.penalty
        if problem.radius:
            low, high = (penalty, high) if distance < problem.radius else (low, penalty)
            outside, inside = active_set.residual_lengths(b)
            wanted = np.sqrt(max(problem.radius**2 - outside**2, 0)) / (inside or np.inf)
            if abs(wanted - penalty) <= _ON_THE_BALL * problem.tol * penalty or high - low <= 1e-15 * low:
                break
            if not low < wanted < high:
                wanted = np.sqrt(low * min(high, _CONTINUATION**2 * low))
            if penalty < _LEAST_PENALTY * largest:
                return x, y, Status.INCONSISTENT
        before, penalty = penalty, max(wanted, penalty / _CONTINUATION)
        active_set.x *= before / penalty
    return x, y, Status.CONVERGED if monitor.remaining else Status.MAX_ITERATIONS
