"""`python -m bregflow.solvers.warm_up` compiles the solvers' kernels ahead of their first use."""

import numpy as np

from bregflow.operators import PartialDCT
from bregflow.regularizers import GroupL1
from bregflow.solvers.api import lasso, solve
from bregflow.solvers.proof import compiled


def warm_up() -> None:
    """Solve one small problem on each compiled path."""
    generator = np.random.default_rng(0)
    A, b = generator.standard_normal((20, 50)), generator.standard_normal(20)
    for matrix in (A, A.astype(np.float32), A + 1j):
        solve(matrix, b)
    for rows in (np.arange(20), np.arange(25) % 20):  # Dependent rows go the long way.
        solve(A[rows], A[rows])
        solve(A[rows], b[rows])
        lasso(A[rows], A[rows], 1.0)
    solve(A.T, A.T @ b)
    square = generator.standard_normal((30, 31))
    for k in (1, 29):
        compiled.recovers(square, np.arange(k), np.ones(k), False)
    for start in (None, np.zeros(50)):
        lasso(A, b, 1.0, start=start)
    solve(A, b, regularizer=GroupL1(2))
    transform = PartialDCT(1024, generator.permutation(1024)[:512])
    solve(transform, transform @ (np.arange(1024) < 40))


if __name__ == "__main__":
    warm_up()
