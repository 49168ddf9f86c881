"""Refining a support that is mostly right, until a sparse vector on it solves Ax = b to rounding.

The Bregman iteration finds large entries quickly and stagnates on small ones. Once the large ones are fitted,
the small ones stand out in the residual. Nothing here is trusted: a dual vector must still show that the
result is optimal.
"""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.optimality import (
    EXACT_RESIDUAL,
    SINGLE_RESIDUAL,
)
from bregflow.solvers.basis_pursuit.support import Support, support_of
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem

# In standard errors: a column enters above the first, and stays above the second.
_ENTER = 2.3
_STAY = 2.0
# A round that leaves more of the residual than this is fitting noise.
_PROGRESS = 0.6
# With more columns than this fraction of m, any b is nearly fitted, and sparsity shows nothing.
CROWDED = 0.8


class Fit(NamedTuple):
    support: Support
    values: Array
    residual: float


def sparse_solution(problem: Problem, indices: Array) -> Fit | None:
    """A solution on fewer than m columns, found from a guess at them."""
    if problem.A.dense:
        guess = _grow(problem, indices, single=True)
        if guess is None:
            return None
        indices = _significant(problem, guess, SINGLE_RESIDUAL)
    fit = _grow(problem, indices, single=False)
    if fit is None:
        return None
    indices = _significant(problem, fit, EXACT_RESIDUAL)
    if 0 < len(indices) < len(fit.values):
        fit = _fit(problem, indices, problem.b, EXACT_RESIDUAL)[0]
    if fit.residual > problem.tol / 4 or (problem.traits.nonnegative and (fit.values < 0).any()):
        return None
    return fit


def _fit(problem: Problem, indices: Array, b: Array, floor: float) -> tuple[Fit, Array]:
    support = support_of(problem.A, indices, single=floor > EXACT_RESIDUAL)
    values, residual = support.fit(b, floor * problem.size)
    return Fit(support, values, length(residual) / problem.size), residual


def _standard_error(problem: Problem, residual: float, count: int) -> float:
    """The standard error of a fitted value, if the residual were noise."""
    spare = max(problem.A.shape[0] - count, 1)
    return float(residual * problem.size / (spare**2 / problem.A.shape[0] * problem.A.column_energy) ** 0.5)


def _significant(problem: Problem, fit: Fit, floor: float) -> Array:
    error = _standard_error(problem, max(fit.residual, floor / 3), len(fit.values))
    return fit.support.indices[np.abs(fit.values) > 2 * _STAY * error]


def _grow(problem: Problem, indices: Array, *, single: bool) -> Fit | None:
    """Fit, drop the columns that do nothing, add those that the residual points to, and repeat."""
    A, m = problem.A, problem.A.shape[0]
    b, floor = (A.single(problem.b), SINGLE_RESIDUAL) if single else (problem.b, EXACT_RESIDUAL)
    best = None
    while 0 < len(indices) <= CROWDED * m:
        fit, residual = _fit(problem, indices, b, floor)
        if fit.residual <= floor:
            return fit
        if best is not None and not fit.residual <= _PROGRESS * best.residual:
            break
        best, indices = fit, fit.support.indices
        correlation = problem.correlation(A.backward(A.single(residual / fit.residual)))
        chosen = correlation > _ENTER * problem.size * (A.column_energy / m) ** 0.5
        error = _standard_error(problem, fit.residual, len(indices))
        chosen[indices] = problem.correlation(fit.values) > _STAY * error
        indices = chosen.nonzero()[0]
    # Data rounded more coarsely than double precision has no exact sparse solution, but one within the
    # tolerance.
    return best if best is not None and best.residual <= problem.tol / 4 else None
