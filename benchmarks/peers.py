"""Other basis-pursuit solvers, each as a ladder of settings from quick to careful.

A benchmark times a peer on the first rung that is accurate enough for the instance, so the peer is tuned with
a knowledge of the answer that no user has.
"""

import logging
import os
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from bregflow.arrays import Array

Solver = Callable[[Any, Array], tuple[Array, int | None]]
"""From A and b to x, and the number of products if the solver counts them."""

# LARS and spgl1 have absolute thresholds, and stop early unless b is large.
_SCALE = 1e4


@cache
def spams_module() -> Any:
    """Its own OpenBLAS does not know recent processors, so it is told the kernel that NumPy's has chosen."""
    kernels = [each["architecture"] for each in threadpool_info() if each.get("architecture")]
    os.environ.setdefault("OPENBLAS_CORETYPE", kernels[0] if kernels else "")
    import spams

    threadpool_limits(1)
    return spams


def spams(A: Array, b: Array, penalty: float = 1e-9, radius: float = 0.0) -> tuple[Array, None]:
    """Its LARS, for one right-hand side or many. A is given to it by columns."""
    B = np.asfortranarray(b.reshape(len(b), -1))
    x = spams_module().lasso(B, D=A, lambda1=radius**2 or penalty, mode=1 if radius else 2, numThreads=1)
    return x.toarray()[:, 0] if b.ndim == 1 else x, None


def omp(A: Array, b: Array) -> tuple[Array, None]:
    from sklearn.linear_model import orthogonal_mp

    with warnings.catch_warnings(action="ignore"):
        return orthogonal_mp(A, b, tol=1e-14 * (b @ b)), None


def lars(A: Array, b: Array, share: float = 0.0) -> tuple[Array, None]:
    from sklearn.linear_model import lars_path

    floor = share * _SCALE * np.abs(A.T @ b).max() / len(b) if share else 0.0
    with warnings.catch_warnings(action="ignore"):
        path = lars_path(
            A, _SCALE * b, method="lasso", alpha_min=floor, max_iter=50 * len(b), return_path=False
        )
    return path[2] / _SCALE, None


def spgl1(A: Any, b: Array, tol: float = 1e-4, scale: float = 1.0) -> tuple[Array, int]:
    from spgl1 import spg_bp

    logging.getLogger("spgl1").setLevel(logging.ERROR)
    x, _, _, info = spg_bp(
        A, scale * b, bp_tol=tol / 100, opt_tol=tol, ls_tol=tol / 100, iter_lim=10 * len(b)
    )
    return x / scale, info["nprodA"] + info["nprodAt"]


def celer(A: Array, b: Array, share: float) -> tuple[Array, None]:
    from celer import celer_path

    alphas = np.abs(A.T @ b).max() / len(b) * np.geomspace(0.1, share, 7)
    with warnings.catch_warnings(action="ignore"):
        coefficients = celer_path(
            np.asfortranarray(A), b, "lasso", alphas=alphas, tol=share / 1000, prune=True
        )[1]
    return coefficients[:, -1], None


def highs(A: Array, b: Array, method: str = "highs-ds") -> tuple[Array, None]:
    from scipy.optimize import linprog

    n = A.shape[1]
    x = linprog(np.ones(2 * n), A_eq=np.hstack([A, -A]), b_eq=b, method=method, options={"presolve": False}).x
    return x[:n] - x[n:], None


def fista(A: Any, b: Array, steps: int) -> tuple[Array, int]:
    """With continuation, without which FISTA needs thousands of steps for six digits."""
    import pylops
    from pylops.optimization.sparsity import fista as pylops_fista

    dense = isinstance(A, np.ndarray)
    operator = pylops.MatrixMult(A) if dense else pylops.FunctionOperator(A.matvec, A.rmatvec, *A.shape)
    # The squared norm of a Gaussian matrix is known, which spares the peer its estimate.
    step = 1 / (1.02 * (1 + (A.shape[1] / A.shape[0]) ** 0.5) ** 2) if dense else 1.0
    x, shares = np.zeros(A.shape[1]), np.geomspace(0.2, 2e-7, 13)
    for penalty in np.abs(operator.rmatvec(b)).max() * shares:
        x = pylops_fista(operator, b, x, niter=steps, eps=penalty, alpha=step, tol=0)[0]
    return x, 2 * steps * len(shares)


def clarabel(A: Array, b: Array, penalty: float = 0.0, radius: float = 0.0) -> Array:
    """The x of the lasso or BPDN. It is solved for in units that make every column and b of length 1."""
    import clarabel

    (m, n), lengths, size = A.shape, np.linalg.norm(A, axis=0), np.linalg.norm(b)
    lengths = np.where(lengths > 1e-200, lengths, 1.0)
    B, costs = np.hstack([A, -A]) / np.tile(lengths, 2), np.tile(1 / lengths, 2)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    rows, right, cones = [-np.eye(2 * n)], [np.zeros(2 * n)], [clarabel.NonnegativeConeT(2 * n)]
    if penalty:
        P, q = np.triu(B.T @ B), penalty / size * costs - B.T @ b / size
    else:
        P, q = np.zeros((2 * n, 2 * n)), costs / np.median(costs)
        rows, right = [*rows, np.zeros((1, 2 * n)), B], [*right, [radius / size], b / size]
        cones.append(clarabel.SecondOrderConeT(m + 1))
    matrices = sparse.csc_matrix(P), q, sparse.csc_matrix(np.vstack(rows)), np.concatenate(right)
    z = np.array(clarabel.DefaultSolver(*matrices, cones, settings).solve().x)
    return size * (z[:n] - z[n:]) / lengths


LADDERS: dict[str, list[Solver]] = {
    "SPAMS": [partial(spams, penalty=penalty) for penalty in (1e-7, 1e-8, 1e-9, 1e-11)],
    "OMP": [omp],
    "LARS": [partial(lars, share=share) for share in (1e-7, 0.0)],
    "spgl1": [
        partial(spgl1, tol=tol, scale=scale)
        for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10)
        for scale in (1.0, _SCALE)
    ],
    "FISTA": [partial(fista, steps=steps) for steps in (5, 7, 10, 14, 20, 30, 45, 70, 100, 200)],
    "celer": [partial(celer, share=share) for share in (1e-7, 1e-8)],
    "HiGHS": [partial(highs, method=method) for method in ("highs-ds", "highs-ipm")],
}
NEEDS_ARRAY = {"SPAMS", "OMP", "LARS", "celer", "HiGHS"}
