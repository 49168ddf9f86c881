"""Telling an x that fits b because it is the signal from one that fits because it has entries enough."""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.optimality import EXACT_RESIDUAL
from bregflow.solvers.basis_pursuit.support import support_of
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem

# Entries are negligible below the first of these fractions of tol·‖x‖ at which b is fitted without them.
_NEGLIGIBLE = (1.0, 0.1, 1e-3)
# Of m entries a few are that small by chance, so dropping them counts only if it leaves at most this many m.
_CLEARLY_SPARSE = 0.9
# Columns that fit a random measurement to this relative residual span all measurements.
_SPANNED = 1e-6


def without_negligible_entries(problem: Problem, x: Array) -> tuple[Array, Array] | None:
    """A clearly sparse x that fits exact data, and its residual, if x only has to be rid of tiny entries.

    An iteration that tends to a sparse x leaves entries of about the tolerance where the limit has zeros.
    """
    A, b = problem.A, problem.b
    for fraction in () if problem.noise_std else _NEGLIGIBLE:
        indices = np.flatnonzero(np.abs(x) > fraction * problem.tol * length(x))
        if len(indices) == np.count_nonzero(x) or not 0 < len(indices) <= _CLEARLY_SPARSE * len(b):
            break
        support, sparse = support_of(A, indices), problem.zero()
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
    if not problem.is_fitted(residual) or not 0 < np.count_nonzero(x) < len(residual):
        return None
    other = A.forward(np.random.default_rng(0).standard_normal(len(x)).astype(x.dtype))
    floor = _SPANNED * length(other)
    return x if length(support_of(A, x.nonzero()[0]).fit(other, floor)[1]) > floor else None
