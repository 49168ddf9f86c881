"""The eigenvectors of AAᴴ, which turn every regularized least-squares step into a division."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bregflow.arrays import Array
from bregflow.operators import Operator, as_operator
from bregflow.operators.probes import frame_bound
from bregflow.solvers.core.matrix import Matrix, inner, length

# Beyond this the decomposition takes more than several seconds.
_MAX_RANK = 3000
# Eigenvalues below this fraction of the largest are rounding.
_NEGLIGIBLE = 1e-14
_SECULAR_STEPS = 50
# Convergence is quadratic, so a last step of this size leaves only rounding.
_SECULAR_ACCURACY = 1e-8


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


def row_energy(A: Matrix) -> float | None:
    """c where AAᴴ = c·I, and None for any other matrix. Two products find that out."""
    return 1.0 if A.orthonormal_rows else A.remember("row energy", lambda: frame_bound(A.H))


def _decompose(A: Matrix) -> Gram | None:
    m, n = A.shape
    if (bound := row_energy(A)) is not None:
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


def data_prox(spectrum: Gram, residual: Array, step: float, penalty: float, radius: float = 0.0) -> Array:
    """The y for which moving x by step·Aᴴy leaves the residual λy. λ is `penalty`, or set by `radius`."""
    if spectrum.basis is None:
        kept = max(1 - radius / (length(residual) or 1.0), 0.0) if radius else 1.0
        return np.asarray(residual * (kept / (step * spectrum.values[0] + penalty)))
    rotated, curvatures = spectrum.rotate(residual), step * spectrum.values
    outside = residual - spectrum.rotate_back(rotated) if len(rotated) < len(residual) else 0 * residual[:1]
    if radius:
        if length(residual) <= radius:
            return np.zeros_like(residual)
        room = radius**2 - inner(outside, outside)
        penalty = _penalty_for(np.abs(rotated) ** 2, curvatures, np.sqrt(room)) if room > 0 else 0.0
    y = spectrum.rotate_back(rotated / (curvatures + penalty))
    return y + outside / penalty if penalty else y


def _penalty_for(energies: Array, curvatures: Array, radius: float) -> float:
    """The λ that leaves a residual of length `radius`, by Newton's method on the secular equation in 1/λ."""
    inverse = 0.0
    for _ in range(_SECULAR_STEPS):
        factors = 1 / (1 + inverse * curvatures)
        left = energies * factors**2
        distance = np.sqrt(left.sum())
        change = (distance / radius - 1) * distance**2 / (left @ (curvatures * factors))
        inverse += change
        if change <= _SECULAR_ACCURACY * inverse:
            break
    return 1 / inverse if inverse > 0 else np.inf
