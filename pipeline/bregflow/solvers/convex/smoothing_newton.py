"""Finishing an analysis problem with the primal-dual Newton method of Chan, Golub and Mulet (1999).

Splitting reaches a few digits quickly, but on isotropic total variation hardly more. Here each group's length
is smoothed to φ = √(‖z‖² + μ²), z = Φx, and Newton's method solves Φᴴp = Aᴴy, φp = z and Ax + λy = b while μ
falls. Complex vectors are handled as real ones of twice the length.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from bregflow.arrays import Array
from bregflow.operators import Mask
from bregflow.operators.differences import Differences
from bregflow.regularizers.analysis import Analysis
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem

# The real unknowns for which one factorization takes about a second, with a dense A and with a sparse one.
_DENSE_UNKNOWNS = 4096
_SPARSE_UNKNOWNS = 1 << 17
_DENSE_TRANSFORM_ENTRIES = 1 << 21
_STEPS = 120
# μ starts at this fraction of the mean length of a group.
_FIRST_WIDTH = 0.01
_NARROWING = 0.1
# μ narrows once a step leaves p this close to z/φ.
_CENTRED = 0.1
# Keeps the matrix positive definite where the solution is not unique.
_RIDGE = 1e-14
# The penalty on a wrong sign, against the largest multiplier so far. It grows where it proves too weak.
_STEEP = 3


def is_affordable(problem: Problem, J: Analysis) -> bool:
    """Whether J is a sum of lengths, and the Newton matrix small or sparse enough to factorize."""
    (m, n), parts = problem.A.shape, 2 if problem.b.dtype.kind == "c" else 1
    is_large = (
        not isinstance(J.transform, Differences) and J.transform.shape[0] * n > _DENSE_TRANSFORM_ENTRIES
    )
    if is_large or not J.outer.traits.separable:
        return False
    if _sparse_form(problem) is not None:
        return bool(parts * n <= _SPARSE_UNKNOWNS)
    return bool(parts * n <= _DENSE_UNKNOWNS and parts * m <= 2 * _DENSE_UNKNOWNS)


def newton_steps(problem: Problem, J: Analysis, x: Array, p: Array, y: Array) -> Iterator[tuple[Array, ...]]:
    """From an approximate x, p and y, better ones."""
    dtype, inverse_alpha = problem.b.dtype, 1 / (problem.alpha or np.inf)
    A, K, weights, members = _real_form(problem, J)
    normal = A.T @ A
    b, x, y = (v.view(np.float64) for v in (problem.b, x, y))
    # z ≥ 0 by an exact penalty: w·z + 2M·max(−z, 0) is (w − M)·z + M·|z|.
    one_sided = J.one_sided if problem.traits.nonnegative else False
    steep = _STEEP * max(np.abs(p).max(), heaviest := weights.max())
    tilt, weights = (weights - steep) * one_sided, np.where(one_sided, steep, weights)
    p = (p.view(np.float64) - tilt) / np.where(weights > 0, weights, np.inf)
    typical = float(np.sqrt(members.T @ (K @ x) ** 2).mean())
    if not (typical and y.any()):
        return
    width = _FIRST_WIDTH * typical
    penalty = problem.radius / length(y) if problem.radius else problem.penalty
    for _ in range(_STEPS):
        z = K @ x
        smoothed = members @ np.sqrt(members.T @ z**2 + width**2)
        bend = _scaled(p * weights / smoothed**2, members) @ _scaled(z, members).T
        W = sparse.diags_array(weights / smoothed) - (bend + bend.T) / 2
        hessian = K.T @ W @ K
        top = hessian.diagonal().max()
        # Ax = b is imposed by a multiplier method, whose penalty is as stiff as the smoothed norm.
        give = max(penalty, normal.diagonal().max() / top)
        ridge = _RIDGE * np.maximum(hessian.diagonal(), top * heaviest / weights.max())
        if (solve := _factorize(hessian + sparse.diags_array(inverse_alpha + ridge), normal / give)) is None:
            return
        slack = b - A @ x - penalty * y
        dx = solve(A.T @ (y + slack / give) - K.T @ (tilt + weights * z / smoothed) - inverse_alpha * x)
        dy = (slack - A @ dx) / give
        if problem.radius:
            # Move λ too, so that the residual λy has the length of the radius.
            x_slope = -solve(A.T @ y) / give
            y_slope = -(y + A @ x_slope) / give
            size = length(y + dy)
            change = (problem.radius - penalty * size) / (size + penalty * (y + dy) @ y_slope / size)
            change = float(np.clip(change, -penalty / 2, penalty))
            dx, dy, penalty = dx + change * x_slope, dy + change * y_slope, penalty + change
        multipliers = weights * z / smoothed + W @ (K @ dx)
        x, y, p = x + dx, y + dy, multipliers / np.where(weights > 0, weights, np.inf)
        yield x.view(dtype), (total := tilt + multipliers).view(dtype), y.view(dtype)

        z = K @ x
        if np.abs((p - z / (members @ np.sqrt(members.T @ z**2 + width**2)))[weights > 0]).max() <= _CENTRED:
            if (extra := _STEEP * weights * one_sided * (z < -width)).any():
                tilt, weights = tilt - extra, weights + extra
                p = (total - tilt) / np.where(weights > 0, weights, np.inf)
            else:
                width = max(_NARROWING * width, _NARROWING * problem.tol * typical * heaviest / weights.max())
        p = p / (members @ np.maximum(np.sqrt(members.T @ p**2), 1))


def _sparse_form(problem: Problem) -> Any:
    """A as a sparse matrix, if AᴴA is about as sparse as the smoothed norm's Hessian."""
    raw, n = problem.A.raw, problem.A.shape[1]
    if isinstance(raw, Mask):
        return sparse.eye_array(n, format="csr")[raw.rows]
    if not (problem.A.dense or sparse.issparse(raw)):
        return None
    counts = np.asarray((raw != 0).sum(axis=1), np.float64)
    return sparse.csr_array(raw, dtype=problem.A.dtype) if counts @ counts <= 10 * n else None


def _real_form(problem: Problem, J: Analysis) -> tuple[Any, Any, Array, Any]:
    """A, Φ, each coefficient's weight, and the 0-1 matrix of which group each coefficient is in."""
    A = _sparse_form(problem)
    A = problem.A.toarray() if A is None else A
    K = (
        J.transform.tosparse()
        if isinstance(J.transform, Differences)
        else sparse.csr_array(J.transform.toarray())
    )
    outer = J.outer.traits
    labels = np.arange(K.shape[0]) if outer.labels is None else outer.labels
    weights = np.ones(K.shape[0]) if outer.weights is None else outer.weights[labels]
    if problem.b.dtype.kind == "c":
        A, K, labels, weights = _in_pairs(A), _in_pairs(K), np.repeat(labels, 2), np.repeat(weights, 2)
    return A, K, weights, sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def _in_pairs(matrix: Any) -> Any:
    kron = sparse.kron if sparse.issparse(matrix) else np.kron
    return kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0.0, -1.0], [1.0, 0.0]]))


def _scaled(factors: Array, matrix: Any) -> Any:
    return sparse.diags_array(factors) @ matrix


def _factorize(hessian: Any, data: Any) -> Callable[[Array], Array] | None:
    """A solver for the sum of the two, or None if rounding has made it singular."""
    try:
        if sparse.issparse(data):
            symmetric = {"SymmetricMode": True}
            lu = splu(
                sparse.csc_array(hessian + data), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=symmetric
            )
            return lambda right: np.asarray(lu.solve(right))
        factor = linalg.cho_factor((hessian + data).T, lower=True, overwrite_a=True, check_finite=False)
    except (RuntimeError, linalg.LinAlgError):
        return None
    return lambda right: np.asarray(linalg.cho_solve(factor, right, check_finite=False))
