"""A quick start for many right-hand sides on one real matrix, paid for by tabulating its Gram matrix once.

With the rows made orthonormal and the Gram matrix at hand, a column enters a fit for the price of one pass
over the columns already in it, with no product. Greedy entry finds a sparse solution, and going on to clamp
each violated column finds a dual vector. What this does not settle goes to the ordinary solver.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bregflow.arrays import Array
from bregflow.solvers.exact.batch_kernels import solve_each
from bregflow.solvers.exact.engine import Outcome, Settings
from bregflow.solvers.exact.scaling import Scaled, power_of_two
from bregflow.solvers.exact.systems import DenseSystem

# The set-up costs about as much as this many solves, and the Gram matrix holds n² entries.
FEWEST = 24
_MOST_COLUMNS = 8000
# Making the rows orthonormal loses as many digits as the diagonal of their factor spans.
_WORST_CONDITION = 1e3
# Right-hand sides at a time. After a chunk with fewer than this share settled, the rest skip the quick start.
_CHUNK, _WORTHWHILE = 128, 0.25
# Dual vectors must clear the bound by this much in single precision.
_CLEARANCE = 1e-4


def quick_outcomes(scaled: Scaled, B: Array, settings: Settings) -> list[Outcome | None]:
    """An outcome for each column of B that the quick start settles."""
    system, count = scaled.system, B.shape[1]
    m, n = system.shape
    outcomes: list[Outcome | None] = [None] * count
    if count < FEWEST * max(1, n // 1000) or not m < n <= _MOST_COLUMNS:
        return outcomes
    plain = settings.watch is None and settings.max_iterations >= m and settings.weights.all()
    if not (plain and isinstance(system, DenseSystem) and system.dtype.kind == "f"):
        return outcomes
    A = system.columns(np.arange(n)).T
    try:
        L = cholesky(A @ A.T, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return outcomes
    if L.diagonal().max() > _WORST_CONDITION * L.diagonal().min():
        return outcomes
    columns = np.ascontiguousarray(solve_triangular(L, A, lower=True, check_finite=False).T)
    rough = columns.astype(np.float32)
    gram, weights = rough @ rough.T, settings.weights * scaled.columns
    y_unit = weights.max()
    for start in range(0, count, _CHUNK):
        chunk = solve_triangular(
            L, B[:, start : start + _CHUNK] * np.reshape(scaled.rows, (-1, 1)), lower=True
        ).T
        x_units = power_of_two(np.abs(chunk).max(axis=1, keepdims=True))
        chunk = np.ascontiguousarray(chunk / x_units)
        X, Y, steps = np.zeros((len(chunk), n)), np.zeros_like(chunk), np.zeros(len(chunk), np.int64)
        correlations = chunk.astype(np.float32) @ rough.T
        bounds = weights / y_unit
        solve_each(
            columns, gram, bounds, settings.nonnegative, settings.tol, chunk, correlations, X, Y, steps
        )
        V = Y.astype(np.float32) @ rough.T
        inside = (X != 0) | ((V if settings.nonnegative else np.abs(V)) < bounds * (1 - _CLEARANCE))
        settled = np.flatnonzero((steps > 0) & inside.all(axis=1))
        X *= x_units * scaled.columns
        Y = solve_triangular(L, Y.T, lower=True, trans="T", check_finite=False).T * (y_unit * scaled.rows)
        for i in settled:
            outcomes[start + i] = Outcome(X[i], Y[i], "converged", int(steps[i]), 2)
        if len(settled) < _WORTHWHILE * len(chunk):
            break
    return outcomes
