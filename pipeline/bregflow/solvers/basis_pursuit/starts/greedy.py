"""A quick start for a real array: stagewise orthogonal matching pursuit, then a dual vector by clamping.

The first is that of Donoho, Tsaig, Drori and Starck (2012). Well inside the region of recovery this needs
half the passes over A that the Bregman iteration does, and no copy of it. It is a heuristic that gives up
early: only a dual vector, checked against every column, lets its answer stand.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.kernels.greedy import enter, refit, standing_out
from bregflow.solvers.basis_pursuit.kernels.inverse_factor import fit, pin
from bregflow.solvers.basis_pursuit.optimality import (
    EXACT_RESIDUAL,
    SINGLE_RESIDUAL,
    duality_gap,
)
from bregflow.solvers.basis_pursuit.scaling import Balanced, in_units
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# Chosen columns may fill this fraction of the rows: while fitting, and with the clamped ones.
_FITTING_FRACTION, _CLAMPING_FRACTION = 0.38, 0.55
_PASSES = 24
# When a column is above the first fraction of its weight, all above the second are held at the third.
_VIOLATED, _CLOSE, _CLAMPED = 0.9999, 0.93, 0.92


def suits(problem: Problem) -> bool:
    """Basis pursuit on a real and contiguous array."""
    A = problem.A
    return bool(problem.is_basis_pursuit and A.dense and A.raw.flags.forc and problem.b.dtype.kind == "f")


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """The optimum, or None. A is read as it was given, before anything is paid for balancing it."""
    return in_units(_solve, problem, monitor, Balanced(problem.A))


def _solve(problem: Problem, monitor: Monitor) -> Solution | None:
    if monitor.remaining < 2 * _PASSES or not problem.weights.all():
        return None
    chosen = _Chosen(problem, monitor)
    x = chosen.solution()
    y = None if x is None else chosen.dual_vector(x)
    return None if x is None or y is None or duality_gap(problem, x, y) > problem.tol / 2 else Solution(x, y)


class _Chosen:
    """A growing set of columns."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor, self.k, m = problem, monitor, 0, problem.A.shape[0]
        most = min(int(_CLAMPING_FRACTION * m), problem.A.shape[1])
        self.indices, self.values, self.places = np.empty(most, np.int64), np.empty(most), np.arange(most)
        self.columns, self.inverse = np.empty((most, m)), np.empty((most, most), np.float32)
        self.single = np.empty((most, m), np.float32)
        self.state = self.indices, self.columns, self.single, self.inverse, self.values

    def solution(self) -> Array | None:
        """A sparse x with Ax = b."""
        problem, monitor = self.problem, self.monitor
        residual, floor = problem.b.astype(np.float32), SINGLE_RESIDUAL * problem.size
        for _ in range(_PASSES):
            indices = standing_out(self._correlations(residual), len(residual), problem.traits.nonnegative)
            if self.k + len(indices) > _FITTING_FRACTION * len(residual) or not self._enter(indices):
                return None
            refit(self.state, self.k, residual)
            monitor.iterations += 1
            if monitor.wants_iterate:
                monitor.record(self._spread(), length(residual) / problem.size)
            if length(residual) <= floor:
                break
        k = self._prune(floor / 2)
        misfit = fit(self.columns, self.inverse, self.places[:k], problem.b, self.values[:k])
        # Single-precision data has no exact sparse solution, but one within its tolerance.
        exact = misfit <= (problem.tol / 4 if problem.tol > SINGLE_RESIDUAL / 10 else EXACT_RESIDUAL)
        return (
            self._spread()
            if exact and not (problem.traits.nonnegative and self.values[:k].min() < 0)
            else None
        )

    def dual_vector(self, x: Array) -> Array | None:
        """The shortest y that holds the support at its weights, and each violated column inside its own."""
        problem, targets, y = self.problem, self.values, np.zeros(len(self.problem.b))
        targets[: self.k] = np.copysign(problem.weights.take(self.indices[: self.k]), targets[: self.k])
        for _ in range(_PASSES):
            k = self.k
            if not pin(self.columns, self.inverse, self.places[:k], targets[:k], y):
                break
            v = self._correlations(y)
            v[self.indices[:k]] = 0
            fractions = problem.correlation(v) / problem.weights
            self.monitor.step(x)
            if fractions.max() < _VIOLATED:
                return y
            violated = (fractions > _CLOSE).nonzero()[0]
            if self._enter(violated) < violated.size:
                break
            targets[k : self.k] = np.copysign(_CLAMPED * problem.weights[violated], v[violated])
        return None

    def _correlations(self, y: Array) -> Array:
        """Aᵀy in the precision in which A is stored, which needs no copy of it."""
        A = self.problem.A
        A.count(1)
        return np.asarray(y.astype(A.raw.dtype, copy=False) @ A.raw, np.float64)

    def _enter(self, indices: Array, columns: Array | None = None) -> int:
        """Return how many were taken on: none if there is no room for all."""
        first, end = self.k, self.k + len(indices)
        if end <= len(self.indices):
            self.indices[first:end] = indices
            self.columns[first:end] = self.problem.A.raw.T[indices] if columns is None else columns
            self.single[first:end] = self.columns[first:end]
            self.k = enter(self.state, first, self.single[first:end] @ self.single[:end].T)
        return self.k - first

    def _prune(self, floor: float) -> int:
        """Keep the columns that add more than `floor` to the fit's length. Return their count."""
        columns = self.columns[: self.k]
        needed = np.abs(self.values[: self.k]) > floor / length(columns) * self.k**0.5
        if not needed.all():
            indices, self.k = self.indices[: self.k][needed], 0
            self._enter(indices, columns[needed])
        return self.k

    def _spread(self) -> Array:
        x = np.zeros(self.problem.A.shape[1])
        x[self.indices[: self.k]] = self.values[: self.k]
        return x
