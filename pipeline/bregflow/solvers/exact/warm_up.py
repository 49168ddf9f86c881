"""`python -m bregflow.solvers.exact.warm_up` compiles the exact solver's kernels ahead of their first use."""

import numpy as np

from bregflow.operators import PartialDCT
from bregflow.solvers.exact import basis_pursuit, basis_pursuit_many


def warm_up() -> None:
    """Solve one small problem on each compiled path."""
    generator = np.random.default_rng(0)
    A = generator.standard_normal((20, 50))
    for matrix in (A, A.astype(np.float32), A + 1j):
        basis_pursuit(matrix, generator.standard_normal(20))
    basis_pursuit_many(A, A)
    transform = PartialDCT(1024, generator.permutation(1024)[:512])
    basis_pursuit(transform, transform @ (np.arange(1024) < 40))


if __name__ == "__main__":
    warm_up()
