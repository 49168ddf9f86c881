"""Systems with independent columns, where the constraints alone fix x."""

import numpy as np
from scipy.linalg import solve_triangular

from bregflow.arrays import Array
from bregflow.solvers.exact.task import ROUNDING, Pair, Task, norm


def by_elimination(task: Task, A: Array, Q: Array, R: Array) -> Pair | None:
    """The least-squares solution of A = QR. None if the columns are dependent or a sign constraint binds."""
    diagonal = np.abs(R.diagonal())
    if diagonal.min() <= ROUNDING * diagonal.max():
        return None
    x = np.zeros(A.shape[1], task.system.dtype)
    for _ in range(2):  # the second pass is iterative refinement
        x = x + solve_triangular(R, Q.conj().T @ (task.b - A @ x), check_finite=False)
    x = _without_rounding(task, A, x)
    if task.nonnegative and x.min() < 0:
        return None
    return Pair(x, Q @ solve_triangular(R, task.weights * np.sign(x), trans="C", check_finite=False))


def _without_rounding(task: Task, A: Array, x: Array) -> Array:
    """Zero the smallest entries, if the others alone fit b as well."""
    kept = np.abs(x) > task.tol * np.abs(x).max()
    if kept.all() or not kept.any():
        return x
    sparse = np.where(kept, x, 0)
    sparse[kept] += np.linalg.lstsq(A[:, kept], task.b - A @ sparse)[0]
    as_good = norm(task.b - A @ sparse) <= norm(task.b - A @ x) + ROUNDING / 10 * task.size
    return sparse if as_good else x
