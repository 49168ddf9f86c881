"""Telling a system without a solution from a solve that merely failed."""

import numpy as np
from scipy.sparse.linalg import lsmr

from bregflow.regularizers import L1
from bregflow.solvers.matrix import length
from bregflow.solvers.problem import Problem

# Up to this many entries a direct least-squares solve takes about a second.
_DIRECT_ENTRIES = 1 << 21
_LSMR_STEPS = 1000
_LSMR_ACCURACY = 1e-12
# LSMR's codes for "this is a least-squares solution, and not a solution".
_LEAST_SQUARES_CODES = (0, 2, 5)
# A residual of this relative size may be rounding, amplified by ill-conditioning.
_ROUNDING = 1e-9


def is_inconsistent(problem: Problem, misfit: float = np.inf) -> bool:
    """Whether even the closest fit misses b by more than is allowed. `misfit` is that of some known x."""
    allowed = max(
        problem.radius or problem.noise_norm or problem.tol * problem.size, _ROUNDING * problem.size
    )
    if problem.penalty or problem.data_term is not None or misfit * problem.size <= allowed:
        return False
    return least_residual(problem) > allowed


def least_residual(problem: Problem) -> float:
    """min ‖Ax − b‖ over admissible x, or 0 if it could not be found."""
    A, b = problem.A.explicit(_DIRECT_ENTRIES), problem.b
    if not A.dense or A.raw.size > _DIRECT_ENTRIES:
        _, code, _, distance = lsmr(A, b, atol=_LSMR_ACCURACY, btol=_LSMR_ACCURACY, maxiter=_LSMR_STEPS)[:4]
        return float(distance) if code in _LEAST_SQUARES_CODES else 0.0
    matrix = A.toarray()
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(np.float64).tiny)
    if isinstance(problem.regularizer, L1) and problem.regularizer.nonnegative:
        from scipy.optimize import nnls  # Slow to import, and seldom needed.

        return float(nnls(matrix, b / problem.size, maxiter=30 * A.shape[1])[1]) * problem.size
    return length(b - matrix @ np.linalg.lstsq(matrix, b)[0])
