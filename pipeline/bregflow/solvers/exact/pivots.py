"""The exact finish for real problems: Bregman iteration, with each subproblem solved by active-set pivots.

A step solves min Σ wⱼ|xⱼ| + ‖Ax − b − εy‖²/(2ε) and replaces y by that problem's dual vector. For a linear
programme finitely many steps are exact (Yin, Osher, Goldfarb and Darbon, "Bregman iterative algorithms for
ℓ1-minimization with applications to compressed sensing"). Every pivot lowers the subproblem's objective, so
ties and dependent columns cannot make it cycle. Pivots see a working set of columns, which grows until no
other is violated.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dgemqrt, dgeqrt

from bregflow.arrays import Array
from bregflow.solvers.exact.pivot_kernels import back_substitute, forward_substitute, pivot
from bregflow.solvers.exact.systems import System
from bregflow.solvers.exact.task import ROUNDING, Pair, Task, norm

# Pivots keep two m × m arrays.
MAX_ROWS = 6000
# The first ε, as a share of ‖b‖/‖y‖, the factor between steps, and their number: the last ε is below
# rounding.
_FIRST_SHARE = 1e-3
_SHARE_FACTOR = 1e-2
_STEPS = 10
# The relative violation that a column may keep.
_SLACK = 1e-11
# Pivots that go on after this many fresh starts on one working set are chasing rounding.
_FRESH_STARTS = 6
# The first working set holds this many columns for each row.
_WORKING_SHARE = 1.3
# A starting column is left out when less than this share of its length lies outside the span of those before
# it.
_WELL_SEPARATED = 1e-7
# b is outside the range of A when the residual's cosine with every column is below this.
_ORTHOGONAL = 1e-13


def can_pivot(system: System) -> bool:
    return system.dtype.kind == "f" and system.shape[0] <= MAX_ROWS


def _factorised(B: Array) -> tuple[Array, Array]:
    """B = QR with Q square. LAPACK's recursive routine is twice as fast as its usual one at these sizes."""
    m, k = B.shape
    if not k:
        return np.eye(m), B
    packed, block, _ = dgeqrt(min(k, 32), B, overwrite_a=True)
    return dgemqrt(packed, block, np.eye(m, order="F"), overwrite_c=True)[0], np.triu(packed)


class _ActiveSet:
    """The working set, and the factorisation of its active columns. `x` is in units of ε."""

    def __init__(self, task: Task, start: Pair) -> None:
        self.task = task
        m, n = task.system.shape
        ranking = np.abs(start.x) + 1e-30 * (start.x != 0)
        nearness = task.pressure(task.system.adjoint(start.y)) - task.weights
        self.members = np.lexsort((-nearness, -ranking))[: min(n, int(_WORKING_SHARE * m) + 1)]
        self.columns = np.ascontiguousarray(task.system.columns(self.members))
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
        bounds = self.signs[: self.k] * self.task.weights[self.members[active]]
        inside = self._solve_transposed(bounds)
        y = np.concatenate([inside, outside]) @ self.Q
        return y + self._solve_transposed(bounds - (self.columns @ y)[active]) @ self.Q[: self.k], inside

    def minimise(self, centre: Array, b: Array, epsilon: float) -> Array:
        """Solve one subproblem over all the columns. Return its dual vector."""
        task, fresh_starts = self.task, 0
        while True:
            load = self.Q @ b
            if norm(load[self.k :]) <= ROUNDING / 10 * norm(b):
                load[self.k :] = 0  # or 1/ε would blow rounding up into violations
            load = load / epsilon + self.Q @ centre
            y, inside = self._dual(load[self.k :])
            load[: self.k] -= inside
            state, before = (self.Q, self.R, y, load, self.x, self.signs), self.k
            limit = min(task.remaining, 2 * len(b) + 10)
            self.k, taken = pivot(
                self.columns, self.lengths, task.weights[self.members], task.nonnegative,
                state, self.active, self.k, _SLACK, limit,
            )  # fmt: skip
            task.iterations += taken
            task.system.products += taken
            # Pivots leave rounding in y, so only a y that needed none is the answer.
            grown = self._admit(y)
            fresh_starts = 0 if grown else fresh_starts + 1
            if not task.remaining or fresh_starts > _FRESH_STARTS or not (grown or taken or self.k != before):
                return y

    def _admit(self, y: Array) -> bool:
        """Add the most violated outside columns to the working set, if there are any."""
        task = self.task
        violation = task.pressure(task.system.adjoint(y)) - task.weights * (1 + _SLACK)
        violation[self.members] = 0
        violated = np.flatnonzero(violation > 0)
        if violated.size:
            new = violated[np.argsort(-violation[violated])[: len(y) // 2 + 10]]
            columns = task.system.columns(new)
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
        free = (self.task.weights[self.members[active]] == 0) & (not self.task.nonnegative)
        sizes = np.where(free, np.abs(values), values * self.signs[:k]) * self.lengths[active]
        x = np.zeros(self.task.system.shape[1])
        x[self.members[active]] = np.where(sizes > ROUNDING / 100 * norm(b), values, 0.0)
        return x, coordinates[k:] @ self.Q[k:]


def finish_by_pivots(task: Task, start: Pair) -> tuple[Pair, bool]:
    """The solution, or the best pair found; and whether part of b is out of reach."""
    active_set, b, y = _ActiveSet(task, start), task.b, start.y
    first = epsilon = _FIRST_SHARE * norm(b) / max(norm(y), task.system.column_energy**-0.5)
    active_set.x /= epsilon
    best, smallest, unreachable = start, np.inf, False
    for _ in range(2 * _STEPS):
        y = active_set.minimise(y, b, epsilon)
        x, outside = active_set.least_squares(b)
        residual = norm(b - task.system.forward(x))
        task.report(x, residual)
        error = max(residual / task.size, replace(task, b=b).gap(x, y) * ROUNDING / _SLACK)
        stuck = error > smallest / 2
        if error < smallest:
            best, smallest = Pair(x, y), error
        if error <= ROUNDING or not task.remaining:
            break
        factor = _SHARE_FACTOR
        if not unreachable and norm(outside) > residual / 2 and task.is_out_of_reach(outside, _ORTHOGONAL):
            # Go on with the part of b that can be reached, so that y stays finite.
            b, y, smallest, unreachable, factor = b - outside, start.y, np.inf, True, first / epsilon
        elif epsilon < first * _SHARE_FACTOR**_STEPS or (stuck and task.is_optimal(best)):
            break
        epsilon *= factor
        active_set.x /= factor
    return best, unreachable
