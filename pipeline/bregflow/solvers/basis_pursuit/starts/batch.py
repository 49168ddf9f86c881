"""A quick start for many right-hand sides on one real matrix, paid for by tabulating its Gram matrix once.

With the Gram matrix at hand, a column enters a fit for the price of one pass over the rows of those already
in it, with no product. It is that of A with its rows made orthonormal, on which greedy steps go wrong less
often.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.compiled import Terms
from bregflow.solvers.basis_pursuit.kernels.batch import solve_each
from bregflow.solvers.basis_pursuit.scaling import balanced_matrix
from bregflow.solvers.core.lanes import padded
from bregflow.solvers.core.problem import Problem

TITLE = "greedy start on the Gram matrix"
# Making the rows orthonormal loses as many digits as the diagonal of their factor spans.
_WORST_CONDITION = 1e3


@dataclass(frozen=True)
class Start:
    tables: tuple[Array, Array, Array]
    scales: Array
    single_duals: Array

    @classmethod
    def of(cls, problem: Problem) -> "Start | None":
        """None if the rows are nearly dependent."""
        balanced, rows, scales = balanced_matrix(problem)
        A = balanced.toarray()
        try:
            L = cholesky(A @ A.T, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        if L.diagonal().max() > _WORST_CONDITION * L.diagonal().min():
            return None
        columns, duals = A.T / rows, A.T @ cho_solve((L, True), np.eye(len(L)), check_finite=False) * rows
        lengths = np.sqrt(np.einsum("ji,ji->j", columns, duals))[:, None]
        lengths[lengths == 0] = 1
        columns, duals = columns / lengths, duals / lengths
        single = duals.astype(np.float32)
        gram = columns.astype(np.float32) @ single.T
        return cls((padded(columns), padded(duals), padded(gram)), scales / lengths[:, 0], single.T)

    def solve(self, terms: Terms, B: Array, X: Array, Y: Array) -> Array:
        """Fill the rows of X and Y, which are zero, with guesses. Returns the steps for each, or 0."""
        steps, correlations = np.zeros(len(B), np.int64), B.astype(np.float32) @ self.single_duals
        solve_each(
            self.tables,
            self.scales,
            terms.weights,
            terms.options[0],
            terms.accuracy,
            B,
            correlations,
            X,
            Y,
            steps,
        )
        return steps
