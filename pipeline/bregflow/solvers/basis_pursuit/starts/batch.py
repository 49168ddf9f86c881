"""A quick start for many right-hand sides on one real matrix, paid for by tabulating its Gram matrix once.

With the rows made orthonormal and the Gram matrix at hand, a column enters a fit for the price of one pass
over the columns already in it, with no product. Such greedy steps (Rubinstein, Zibulevsky and Elad 2008) find
a sparse solution, and going on to clamp each violated column finds a dual vector. What this does not settle
goes to the ordinary solver.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bregflow.solvers.basis_pursuit.kernels.batch import solve_each
from bregflow.solvers.basis_pursuit.scaling import balanced_matrix, power_of_two
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# The set-up costs about as much as this many solves, and the Gram matrix holds n² entries.
_FEWEST = 24
_MOST_COLUMNS = 8000
# Making the rows orthonormal loses as many digits as the diagonal of their factor spans.
_WORST_CONDITION = 1e3
# Right-hand sides at a time. After a chunk with fewer than this fraction settled, the rest skip the quick
# start.
_CHUNK, _WORTHWHILE = 128, 0.25
# Dual vectors must clear the bound by this much in single precision.
_CLEARANCE = 1e-4


def solve(problems: list[Problem], monitors: list[Monitor]) -> list[Solution | None]:
    """A solution for each of the problems, which differ only in b, that this start settles."""
    first, count, (m, n) = problems[0], len(problems), problems[0].A.shape
    solutions: list[Solution | None] = [None] * count
    if count < _FEWEST * max(1, n // 1000) or not m < n <= _MOST_COLUMNS:
        return solutions
    scaled, nonnegative = balanced_matrix(first), first.traits.nonnegative
    if not (
        monitors[0].remaining >= m and first.weights.all() and scaled.A.dense and scaled.A.dtype.kind == "f"
    ):
        return solutions
    A, B = scaled.A.toarray(), np.array([problem.b for problem in problems]).T
    try:
        L = cholesky(A @ A.T, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return solutions
    if L.diagonal().max() > _WORST_CONDITION * L.diagonal().min():
        return solutions
    columns = np.ascontiguousarray(solve_triangular(L, A, lower=True, check_finite=False).T)
    single = columns.astype(np.float32)
    gram, weights = single @ single.T, first.weights * scaled.columns
    y_unit = weights.max()
    for start in range(0, count, _CHUNK):
        chunk = solve_triangular(
            L, B[:, start : start + _CHUNK] * np.reshape(scaled.rows, (-1, 1)), lower=True
        ).T
        x_units = power_of_two(np.abs(chunk).max(axis=1, keepdims=True))
        chunk = np.ascontiguousarray(chunk / x_units)
        X, Y, steps = np.zeros((len(chunk), n)), np.zeros_like(chunk), np.zeros(len(chunk), np.int64)
        correlations = chunk.astype(np.float32) @ single.T
        bounds = weights / y_unit
        solve_each(columns, gram, bounds, nonnegative, first.tol, chunk, correlations, X, Y, steps)
        V = Y.astype(np.float32) @ single.T
        inside = (X != 0) | ((V if nonnegative else np.abs(V)) < bounds * (1 - _CLEARANCE))
        settled = np.flatnonzero((steps > 0) & inside.all(axis=1))
        X *= x_units * scaled.columns
        Y = solve_triangular(L, Y.T, lower=True, trans="T", check_finite=False).T * (y_unit * scaled.rows)
        for i in settled:
            solutions[start + i] = Solution(X[i], Y[i], algorithm="greedy start on the Gram matrix")
            problems[start + i].A.count(2)
            monitors[start + i].iterations += int(steps[i])
            monitors[start + i].record(X[i])
        if len(settled) < _WORTHWHILE * len(chunk):
            break
    return solutions
