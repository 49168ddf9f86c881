"""The real lasso by an active-set method (Osborne, Presnell and Turlach 2000), on a QR factorization.

Every pivot lowers the objective, so ties and dependent columns cannot make it cycle, and no Gram matrix is
formed, so ill-conditioning costs it nothing. Pivots see a working set of columns, which grows until no other
is violated.
"""

import numpy as np
from scipy.linalg.lapack import dgemqrt, dgeqrt

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.kernels.pivots import back_substitute, forward_substitute, pivot
from bregflow.solvers.basis_pursuit.optimality import EXACT_RESIDUAL
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# The relative violation that a column may keep.
SLACK = 1e-11
# Pivots that go on after this many fresh starts on one working set are chasing rounding.
_FRESH_STARTS = 6
# The first working set holds this many columns for each row.
_WORKING_FRACTION = 1.3
# A starting column is left out when less than this fraction of its length lies outside the span of those
# before it.
_WELL_SEPARATED = 1e-7
# A pivot costs about m² operations. The monitor is consulted after this many, which take about a second.
_WORK_AT_A_TIME = 5e8


def _factorised(B: Array) -> tuple[Array, Array]:
    """B = QR with Q square. LAPACK's recursive routine is twice as fast as its usual one at these sizes."""
    m, k = B.shape
    if not k:
        return np.eye(m), B
    packed, block, _ = dgeqrt(min(k, 32), B, overwrite_a=True)
    return dgemqrt(packed, block, np.eye(m, order="F"), overwrite_c=True)[0], np.triu(packed)


class ActiveSet:
    """The working set, and the factorisation of its active columns. `x` is in units of ε."""

    def __init__(self, problem: Problem, monitor: Monitor, start: Solution) -> None:
        self.problem, self.monitor = problem, monitor
        m, n = problem.A.shape
        ranking = np.abs(start.x) + 1e-30 * (start.x != 0)
        nearness = problem.correlation(problem.A.backward(start.y)) - problem.weights
        self.members = np.lexsort((-nearness, -ranking))[: min(n, int(_WORKING_FRACTION * m) + 1)]
        self.columns = np.ascontiguousarray(problem.A.columns(self.members).T)
        self.lengths = np.sqrt(np.einsum("ij,ij->i", self.columns, self.columns))
        chosen = np.flatnonzero((start.x[self.members[:m]] != 0) & (self.lengths[:m] > 0))
        while True:
            Q, R = _factorised(self.columns[chosen].T)
            separate = np.abs(R.diagonal()) > _WELL_SEPARATED * self.lengths[chosen]
            if separate.all():
                break
            chosen = chosen[separate]
        self.k = k = len(chosen)
        self.Q, self.R = np.ascontiguousarray(Q.T), np.zeros((m, m))
        self.active, self.x, self.signs = np.zeros(m, np.int64), np.zeros(m), np.zeros(m)
        self.R[:, :k], self.active[:k], self.x[:k] = R, chosen, start.x[self.members[chosen]]
        self.signs[:k] = np.sign(self.x[:k])

    def _solve(self, right: Array) -> Array:
        solution = np.empty(self.k)
        back_substitute(self.R, self.k, right, solution)
        return solution

    def _solve_transposed(self, right: Array) -> Array:
        solution = right.copy()
        forward_substitute(self.R, self.k, solution)
        return solution

    def _dual(self, outside: Array) -> tuple[Array, Array]:
        """The y on the active equalities with these coordinates outside their span; and those inside."""
        active = self.active[: self.k]
        bounds = self.signs[: self.k] * self.problem.weights[self.members[active]]
        inside = self._solve_transposed(bounds)
        y = np.concatenate([inside, outside]) @ self.Q
        return y + self._solve_transposed(bounds - (self.columns @ y)[active]) @ self.Q[: self.k], inside

    def minimise(self, centre: Array, b: Array, epsilon: float) -> Array:
        """Solve one subproblem over all the columns. Return its dual vector."""
        problem, monitor, fresh_starts = self.problem, self.monitor, 0
        while True:
            load = self.Q @ b
            if length(load[self.k :]) <= EXACT_RESIDUAL / 10 * length(b):
                load[self.k :] = 0  # or 1/ε would blow rounding up into violations
            load = load / epsilon + self.Q @ centre
            y, inside = self._dual(load[self.k :])
            load[: self.k] -= inside
            state, before = (self.Q, self.R, y, load, self.x, self.signs), self.k
            most = int(_WORK_AT_A_TIME / len(b) ** 2) + 10
            limit = min(monitor.remaining, 2 * len(b) + 10, most)
            self.k, taken = pivot(
                self.columns, self.lengths, problem.weights[self.members], problem.traits.nonnegative,
                state, self.active, self.k, SLACK, limit,
            )  # fmt: skip
            monitor.iterations += taken
            problem.A.count(taken)
            # Pivots leave rounding in y, so only a y that needed none is the answer.
            grown = self._admit(y)
            fresh_starts = 0 if grown else fresh_starts + (taken < most)
            if taken == most:
                monitor.record(epsilon * self.solution())
            if (
                not monitor.remaining
                or fresh_starts > _FRESH_STARTS
                or not (grown or taken or self.k != before)
            ):
                return y

    def solution(self) -> Array:
        """The present x, in units of ε."""
        x = self.problem.zero()
        x[self.members[self.active[: self.k]]] = self.x[: self.k]
        return x

    def residual_lengths(self, b: Array) -> tuple[float, float]:
        """The c and d for which the residual's length is √(c² + ε²d²), while the active set stays."""
        return length(self.Q[self.k :] @ b), length(self._dual(np.zeros(len(b) - self.k))[1])

    def _admit(self, y: Array) -> bool:
        """Add the most violated outside columns to the working set, if there are any."""
        problem = self.problem
        violation = problem.correlation(problem.A.backward(y)) - problem.weights * (1 + SLACK)
        violation[self.members] = 0
        violated = np.flatnonzero(violation > 0)
        if violated.size:
            new = violated[np.argsort(-violation[violated])[: len(y) // 2 + 10]]
            columns = problem.A.columns(new).T
            self.members = np.concatenate([self.members, new])
            self.columns = np.ascontiguousarray(np.concatenate([self.columns, columns]))
            self.lengths = np.concatenate([self.lengths, np.linalg.norm(columns, axis=1)])
        return bool(violated.size)

    def least_squares(self, b: Array) -> tuple[Array, Array]:
        """The active fit without wrongly signed or negligible entries; and b outside the active span."""
        k, active = self.k, self.active[: self.k]
        coordinates = self.Q @ b
        working = np.zeros(len(self.members))
        working[active] = self._solve(coordinates)
        values = working[active] + self._solve(self.Q @ (b - working @ self.columns))
        free = (self.problem.weights[self.members[active]] == 0) & (not self.problem.traits.nonnegative)
        sizes = np.where(free, np.abs(values), values * self.signs[:k]) * self.lengths[active]
        x = np.zeros(self.problem.A.shape[1])
        x[self.members[active]] = np.where(sizes > EXACT_RESIDUAL / 100 * length(b), values, 0.0)
        return x, coordinates[k:] @ self.Q[k:]
