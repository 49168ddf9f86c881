"""The exact finish for real problems: Bregman iteration, with each subproblem solved by active-set pivots.

A step solves min Σ wⱼ|xⱼ| + ‖Ax − b − εy‖²/(2ε) and replaces y by that problem's dual vector. For a linear
programme finitely many steps are exact (Yin, Osher, Goldfarb and Darbon 2008, "Bregman iterative algorithms
for ℓ1-minimization with applications to compressed sensing"). Every pivot lowers the subproblem's objective,
so ties and dependent columns cannot make it cycle. Pivots see a working set of columns, which grows until no
other is violated.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dgemqrt, dgeqrt

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.kernels.pivots import back_substitute, forward_substitute, pivot
from bregflow.solvers.basis_pursuit.linearized_bregman import LinearizedBregman
from bregflow.solvers.basis_pursuit.optimality import (
    EXACT_RESIDUAL,
    duality_gap,
    is_optimal,
    is_out_of_reach,
    judged,
)
from bregflow.solvers.basis_pursuit.scaling import MAX_PIVOT_ROWS
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The first ε, as a fraction of ‖b‖/‖y‖, the factor between steps, and their number: the last ε is below
# rounding.
_FIRST_FRACTION = 1e-3
_FRACTION_FACTOR = 1e-2
_STEPS = 10
# The relative violation that a column may keep.
_SLACK = 1e-11
# Pivots that go on after this many fresh starts on one working set are chasing rounding.
_FRESH_STARTS = 6
# The first working set holds this many columns for each row.
_WORKING_FRACTION = 1.3
# A starting column is left out when less than this fraction of its length lies outside the span of those
# before it.
_WELL_SEPARATED = 1e-7
# b is outside the range of A when the residual's cosine with every column is below this.
_ORTHOGONAL = 1e-13
# Rounds of linearized Bregman that come near the optimal vertex first: their number and iterations per row.
_APPROACH_ROUNDS, _APPROACH_PER_ROW = 3, 0.1


def suits(A: Matrix) -> bool:
    return A.dtype.kind == "f" and A.shape[0] <= MAX_PIVOT_ROWS


def finish(problem: Problem, monitor: Monitor, bregman: LinearizedBregman) -> Solution:
    """Iterate a little further first: an iteration is much cheaper than a pivot, and saves about one."""
    for _ in range(_APPROACH_ROUNDS):
        bregman.move_on(1.0)
        bregman.run(int(_APPROACH_PER_ROW * len(problem.b)) + 5, 1e-4)
    start = Solution(problem.zero(), np.zeros_like(problem.b)) if bregman.has_run_off() else bregman.solution
    return judged(
        problem, monitor, pivot_from(problem, monitor, start)._replace(algorithm="active-set pivots")
    )


def _factorised(B: Array) -> tuple[Array, Array]:
    """B = QR with Q square. LAPACK's recursive routine is twice as fast as its usual one at these sizes."""
    m, k = B.shape
    if not k:
        return np.eye(m), B
    packed, block, _ = dgeqrt(min(k, 32), B, overwrite_a=True)
    return dgemqrt(packed, block, np.eye(m, order="F"), overwrite_c=True)[0], np.triu(packed)


class _ActiveSet:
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
            limit = min(monitor.remaining, 2 * len(b) + 10)
            self.k, taken = pivot(
                self.columns, self.lengths, problem.weights[self.members], problem.traits.nonnegative,
                state, self.active, self.k, _SLACK, limit,
            )  # fmt: skip
            monitor.iterations += taken
            problem.A.count(taken)
            # Pivots leave rounding in y, so only a y that needed none is the answer.
            grown = self._admit(y)
            fresh_starts = 0 if grown else fresh_starts + 1
            if (
                not monitor.remaining
                or fresh_starts > _FRESH_STARTS
                or not (grown or taken or self.k != before)
            ):
                return y

    def _admit(self, y: Array) -> bool:
        """Add the most violated outside columns to the working set, if there are any."""
        problem = self.problem
        violation = problem.correlation(problem.A.backward(y)) - problem.weights * (1 + _SLACK)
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


def pivot_from(problem: Problem, monitor: Monitor, start: Solution) -> Solution:
    """The best vertex found. Its status is `inconsistent` if part of b is out of reach."""
    active_set, b, y = _ActiveSet(problem, monitor, start), problem.b, start.y
    first = epsilon = _FIRST_FRACTION * length(b) / max(length(y), problem.A.column_energy**-0.5)
    active_set.x /= epsilon
    best, smallest, unreachable = start, np.inf, False
    for _ in range(2 * _STEPS):
        y = active_set.minimise(y, b, epsilon)
        x, outside = active_set.least_squares(b)
        residual = length(b - problem.A.forward(x))
        monitor.record(x, residual / problem.size)
        error = max(
            residual / problem.size, duality_gap(replace(problem, b=b), x, y) * EXACT_RESIDUAL / _SLACK
        )
        stuck = error > smallest / 2
        if error < smallest:
            best, smallest = Solution(x, y), error
        if error <= EXACT_RESIDUAL or not monitor.remaining:
            break
        factor = _FRACTION_FACTOR
        if (
            not unreachable
            and length(outside) > residual / 2
            and is_out_of_reach(problem, outside, _ORTHOGONAL)
        ):
            # Go on with the part of b that can be reached, so that y stays finite.
            b, y, smallest, unreachable, factor = b - outside, start.y, np.inf, True, first / epsilon
        elif epsilon < first * _FRACTION_FACTOR**_STEPS or (stuck and is_optimal(problem, best)):
            break
        epsilon *= factor
        active_set.x /= factor
    return best._replace(status=Status.INCONSISTENT if unreachable else Status.STALLED)
