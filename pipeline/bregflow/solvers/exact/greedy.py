"""A quick start for a real array: stagewise orthogonal matching pursuit, then a dual vector by clamping.

Well inside the region of recovery this needs half the passes over A that the Bregman iteration does, and no
copy of it. It is a heuristic that gives up early: only a dual vector, checked against every column, lets its
answer stand.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.completion import ROUGH_ROUNDING
from bregflow.solvers.exact.factor_kernels import fit, pin
from bregflow.solvers.exact.greedy_kernels import enter, refit, standing_out
from bregflow.solvers.exact.task import ROUNDING, Pair, Task, norm

# Chosen columns may fill this share of the rows: while fitting, and with the clamped ones.
_FITTING_SHARE, _CLAMPING_SHARE = 0.38, 0.55
_PASSES = 24
# When a column is above the first share of its weight, all above the second are held at the third.
_VIOLATED, _CLOSE, _CLAMPED = 0.9999, 0.93, 0.92


def by_greedy_steps(task: Task) -> Pair | None:
    if task.remaining < 2 * _PASSES or not task.weights.all():
        return None
    chosen = _Chosen(task)
    x = chosen.solution()
    y = None if x is None else chosen.dual_vector(x)
    return None if x is None or y is None or task.gap(x, y) > task.tol / 2 else Pair(x, y)


class _Chosen:
    """A growing set of columns."""

    def __init__(self, task: Task) -> None:
        self.task, self.k, m = task, 0, task.system.shape[0]
        most = int(_CLAMPING_SHARE * m)
        self.indices, self.values, self.places = np.empty(most, np.int64), np.empty(most), np.arange(most)
        self.columns, self.inverse = np.empty((most, m)), np.empty((most, most), np.float32)
        self.rough = np.empty((most, m), np.float32)
        self.state = self.indices, self.columns, self.rough, self.inverse, self.values

    def solution(self) -> Array | None:
        """A sparse x with Ax = b."""
        task = self.task
        residual, floor = task.b.astype(np.float32), ROUGH_ROUNDING * task.size
        for _ in range(_PASSES):
            indices = standing_out(
                task.system.adjoint(residual.astype(float)), len(residual), task.nonnegative
            )
            task.iterations += 1
            if self.k + len(indices) > _FITTING_SHARE * len(residual) or not self._enter(indices):
                return None
            refit(self.state, self.k, residual)
            if task.watch is not None:
                task.report(self._spread(), norm(residual))
            if norm(residual) <= floor:
                break
        k = self._prune(floor / 2)
        misfit = fit(self.columns, self.inverse, self.places[:k], task.b, self.values[:k])
        # Single-precision data has no exact sparse solution, but one within its tolerance.
        exact = misfit <= (task.tol / 4 if task.tol > ROUGH_ROUNDING / 10 else ROUNDING)
        return self._spread() if exact and not (task.nonnegative and self.values[:k].min() < 0) else None

    def dual_vector(self, x: Array) -> Array | None:
        """The shortest y that holds the support at its weights, and each violated column inside its own."""
        task, targets, y = self.task, self.values, np.zeros(len(self.task.b))
        targets[: self.k] = np.copysign(task.weights.take(self.indices[: self.k]), targets[: self.k])
        for _ in range(_PASSES):
            k = self.k
            if not pin(self.columns, self.inverse, self.places[:k], targets[:k], y):
                break
            v = task.system.adjoint(y)
            v[self.indices[:k]] = 0
            shares = task.pressure(v) / task.weights
            task.iterations += 1
            if task.watch is not None:
                task.report(x, norm(task.b - x[self.indices[:k]] @ self.columns[:k]))
            if shares.max() < _VIOLATED:
                return y
            violated = (shares > _CLOSE).nonzero()[0]
            if self._enter(violated) < violated.size:
                break
            targets[k : self.k] = np.copysign(_CLAMPED * task.weights[violated], v[violated])
        return None

    def _enter(self, indices: Array, columns: Array | None = None) -> int:
        """Return how many were taken on: none if there is no room for all."""
        first, end = self.k, self.k + len(indices)
        if end <= len(self.indices):
            self.indices[first:end] = indices
            self.columns[first:end] = self.task.system.columns(indices) if columns is None else columns
            self.rough[first:end] = self.columns[first:end]
            self.k = enter(self.state, first, self.rough[first:end] @ self.rough[:end].T)
        return self.k - first

    def _prune(self, floor: float) -> int:
        """Keep the columns that add more than `floor` to the fit's length. Return their count."""
        columns = self.columns[: self.k]
        needed = np.abs(self.values[: self.k]) > floor / norm(columns) * self.k**0.5
        if not needed.all():
            indices, self.k = self.indices[: self.k][needed], 0
            self._enter(indices, columns[needed])
        return self.k

    def _spread(self) -> Array:
        x = np.zeros(self.task.system.shape[1])
        x[self.indices[: self.k]] = self.values[: self.k]
        return x
