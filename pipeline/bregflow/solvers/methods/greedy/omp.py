"""Orthogonal matching pursuit (Pati, Rezaiifar and Krishnaprasad 1993; Tropp and Gilbert 2007)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution
from bregflow.solvers.core.validation import check_options
from bregflow.solvers.methods.search import Search, found

# A column with less than this fraction of its length outside the span of the chosen ones adds only rounding.
_DEPENDENT = 1e-12


@dataclass(frozen=True)
class Omp(Search):
    """Add the column that is most correlated with the residual, fit b by least squares, and repeat.

    It stops when b is fitted, or at `sparsity` columns. As in the papers, correlations are not divided by the
    columns' lengths.
    """

    title = "orthogonal matching pursuit"
    keeps_x = True
    sparsity: int | None = None

    def __post_init__(self) -> None:
        check_options(self, whole=["sparsity"])

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        A, x, residual = problem.A, problem.zero(), problem.b
        most = min(self.sparsity or A.shape[0], *A.shape)
        # The chosen columns are QR. Q is kept a column to a row, and both grow by doubling.
        Q, R = np.empty((0, len(residual)), x.dtype), np.empty((0, 0), x.dtype)
        chosen: list[int] = []
        coordinates, limit = np.empty(most, x.dtype), None
        while (k := len(chosen)) < most and limit is None and not problem.is_fitted(residual):
            if k == len(Q):
                Q, R = np.pad(Q, ((0, k + 8), (0, 0))), np.pad(R, (0, k + 8))
            j = int(np.abs(A.backward(residual)).argmax())
            column = rest = A.columns(np.array([j]))[:, 0]
            for _ in range(2):  # Gram–Schmidt, and once more to undo its rounding
                overlap = (Q[:k] @ rest.conj()).conj()
                rest, R[:k, k] = rest - overlap @ Q[:k], R[:k, k] + overlap
            if not (size := length(rest)) > _DEPENDENT * length(column):
                break
            Q[k], R[k, k] = rest / size, size
            coordinates[k] = np.vdot(Q[k], residual)
            residual = residual - coordinates[k] * Q[k]
            chosen.append(j)
            x[chosen] = solve_triangular(R[: k + 1, : k + 1], coordinates[: k + 1], check_finite=False)
            limit = monitor.step(x, length(residual) / problem.size)
        cut_short = limit is not None and len(chosen) < most and not problem.is_fitted(residual)
        return found(problem, x, limit if cut_short else None)
