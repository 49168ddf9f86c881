"""Telling a system without a solution from a solve that merely failed."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.sparse.linalg import lsmr

from bregflow.arrays import Array
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem

# Up to this many entries a direct least-squares solve takes about a second.
_DIRECT_ENTRIES = 1 << 21
# An operator with up to this many is written out by at most 256 products.
_FEW_ENTRIES = 1 << 16
_LSMR_STEPS = 1000
_LSMR_ACCURACY = 1e-12
# LSMR's codes for "this is a least-squares solution, and not a solution".
_LEAST_SQUARES_CODES = (0, 2, 5)
# A residual of this relative size may be rounding, amplified by ill-conditioning.
_AMPLIFIED_ROUNDING = 1e-9


def is_cheap_to_examine(problem: Problem) -> bool:
    """Whether `is_inconsistent` needs few products, or the system is tall and so likely to be so."""
    A, (m, n) = problem.A, problem.A.shape
    is_small = m * n <= _DIRECT_ENTRIES if A.dense else m * n <= _FEW_ENTRIES and not A.orthonormal_rows
    return bool(m > n or is_small)


def is_inconsistent(problem: Problem, misfit: float = np.inf) -> bool:
    """Whether even the closest fit misses b by more than is allowed. `misfit` is that of some known x."""
    allowed = max(
        problem.radius or problem.noise_norm or problem.tol * problem.size, _AMPLIFIED_ROUNDING * problem.size
    )
    if problem.penalty or problem.data_term is not None or misfit * problem.size <= allowed:
        return False
    x = closest_fit(problem)
    return x is not None and length(problem.b - problem.A.forward(x)) > allowed


def within_range(problem: Problem) -> Problem:
    """The problem without the part of b that a tall A cannot fit, if that part is noise or rounding.

    No x changes that part, and along it the dual function rises without end.
    """
    m, n = problem.A.shape
    if m <= n or problem.penalty or problem.radius or problem.data_term is not None:
        return problem
    if (closest := closest_fit(problem)) is None:
        return problem
    reachable = problem.A.forward(closest)
    room = (problem.noise_norm or problem.tol * problem.size) ** 2 - length(problem.b - reachable) ** 2
    if room <= 0:
        return problem
    return replace(problem, b=reachable, noise_std=problem.noise_std and (room / m) ** 0.5)


def closest_fit(problem: Problem) -> Array | None:
    """An x that minimizes ‖Ax − b‖, or None if none was found. On a large system it ignores x ≥ 0."""
    if "closest_fit" not in vars(problem):  # kept as a cached property would be
        vars(problem)["closest_fit"] = _closest_fit(problem)
    return cast(Array | None, vars(problem)["closest_fit"])


def _closest_fit(problem: Problem) -> Array | None:
    A, b = problem.A.explicit(_DIRECT_ENTRIES), problem.b
    if not A.dense or A.raw.size > _DIRECT_ENTRIES:
        x, code = lsmr(A, b, atol=_LSMR_ACCURACY, btol=_LSMR_ACCURACY, maxiter=_LSMR_STEPS)[:2]
        return np.asarray(x) if code in _LEAST_SQUARES_CODES else None
    lengths = np.linalg.norm(A.toarray(), axis=0)
    lengths[lengths == 0] = 1
    matrix = A.toarray() / lengths
    if problem.traits.nonnegative:
        from scipy.optimize import nnls  # Slow to import, and seldom needed.

        return np.asarray(nnls(matrix, b / problem.size, maxiter=30 * A.shape[1])[0] * problem.size / lengths)
    return np.asarray(np.linalg.lstsq(matrix, b)[0] / lengths)
