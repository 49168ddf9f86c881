"""Telling an x that fits b because it is the signal from one that fits because it has entries enough."""

from math import lgamma, log

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.optimality import EXACT_RESIDUAL
from bregflow.solvers.basis_pursuit.support import FactoredSupport, IterativeSupport, Support
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem

# Entries are negligible below the first of these fractions of tol·‖x‖ at which b is fitted without them.
_NEGLIGIBLE = (1.0, 0.1, 1e-3)
# A relative residual that is only rounding.
_EXACT = 1e-11
# Columns that fit a random measurement to this relative residual span all measurements.
_SPANNED = 1e-6


def support_on(problem: Problem, indices: Array) -> Support:
    """These columns, ready for least squares. A real A may have to fit a complex b."""
    A, dtype = problem.A, problem.b.dtype
    if A.dense:
        return FactoredSupport(indices, A.columns(indices).T.astype(dtype, copy=False))
    return IterativeSupport(indices, A.for_vectors(dtype))


def without_negligible_entries(problem: Problem, x: Array) -> tuple[Array, Array] | None:
    """A clearly sparse x that fits exact data, and its residual, if x only has to be rid of tiny entries.

    An iteration that tends to a sparse x leaves entries of about the tolerance where the limit has zeros.
    """
    A, b = problem.A, problem.b
    for fraction in () if problem.noise_std else _NEGLIGIBLE:
        indices = np.flatnonzero(np.abs(x) > fraction * problem.tol * length(x))
        if len(indices) == np.count_nonzero(x) or not _is_beyond_chance(problem, len(indices), problem.tol):
            break
        support, sparse = support_on(problem, indices), problem.zero()
        sparse[support.indices] = x[support.indices]
        if (residual := b - A.forward(sparse)).any():
            sparse[support.indices] += support.fit(residual, EXACT_RESIDUAL * problem.size)[0]
        sparse = np.maximum(sparse, 0) if problem.traits.nonnegative else sparse
        if problem.is_fitted(residual := b - A.forward(sparse)):
            return sparse, residual
    return None


def sparse_fit(problem: Problem, x: Array) -> Array | None:
    """x without its negligible entries, if it then fits b with columns that could not fit every b.

    Those are fewer than m, and fewer than the rank where rows of A depend on each other.
    """
    A = problem.A
    x, residual = without_negligible_entries(problem, x) or (x, problem.b - A.forward(x))
    k, misfit = int(np.count_nonzero(x)), length(residual) / problem.size
    if misfit > problem.tol or not (
        k < len(residual) if misfit <= _EXACT else _is_beyond_chance(problem, k, misfit)
    ):
        return None
    other = A.forward(np.random.default_rng(0).standard_normal(len(x)).astype(x.dtype))
    left = length(support_on(problem, x.nonzero()[0]).fit(other, _SPANNED * length(other))[1]) / length(other)
    # Coherent columns come close to every measurement, and a fit counts only by how much closer it is.
    is_evidence = left > _SPANNED and (misfit <= _EXACT or _is_beyond_chance(problem, k, misfit / left))
    return x if is_evidence else None


def _is_beyond_chance(problem: Problem, k: int, misfit: float) -> bool:
    """Whether no k columns should fit an unrelated b this closely.

    There are C(n, k) choices, and each does so with a probability of about misfit^(m − k).
    """
    m, n = problem.A.shape
    return 0 < k < m and lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) + (m - k) * log(misfit) < 0
