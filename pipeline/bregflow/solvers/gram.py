"""The eigenvectors of AAᴴ, which turn every regularized least-squares step into a division."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bregflow.arrays import Array
from bregflow.operators import Operator, as_operator
from bregflow.operators.probes import frame_bound
from bregflow.solvers.matrix import Matrix

# Beyond this the decomposition takes more than several seconds.
_MAX_RANK = 3000
# Eigenvalues below this share of the largest are rounding.
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Gram:
    """AAᴴ = U·diag(values)·Uᴴ, over the range of A. `basis` is U, or None for the identity."""

    values: Array
    basis: Operator | None = None

    def rotate(self, r: Array) -> Array:
        """Uᴴr."""
        return r if self.basis is None else self.basis.backward(r)

    def rotate_back(self, q: Array) -> Array:
        """Uq."""
        return q if self.basis is None else self.basis.forward(q)


def gram(A: Matrix) -> Gram | None:
    """The decomposition, or None if A is too large for it."""
    return A.remember("gram", lambda: _decompose(A))


def _decompose(A: Matrix) -> Gram | None:
    m, n = A.shape
    if (bound := 1.0 if A.orthonormal_rows else frame_bound(A.H)) is not None:
        return Gram(np.full(m, bound))
    if min(m, n) > _MAX_RANK or not (explicit := A.explicit()).dense:
        return None
    matrix = explicit.toarray()
    if m > n:
        vectors, singular, _ = linalg.svd(matrix, full_matrices=False, check_finite=False)
        values = singular**2
    else:
        values, vectors = linalg.eigh(matrix @ matrix.conj().T, driver="evd", check_finite=False)
    kept = values > _NEGLIGIBLE * values.max()
    return Gram(values[kept], as_operator(vectors[:, kept])) if kept.any() else None
