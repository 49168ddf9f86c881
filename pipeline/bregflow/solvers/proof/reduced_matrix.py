"""A smaller, better conditioned matrix for the supports that all begin with the same entries.

With QᴴA = [[R, T], [0, B]] for those entries and the rest, their equalities fix the first part u of Qᴴy, and
the rest of Aᴴy is Tᴴu + Bᴴz. So the reduced matrix has orthonormal rows that span those of B, and one more
row for Tᴴu. Its first column stands for all the shared entries, and holds that row's multiplier fixed.
"""

import numpy as np
from scipy.linalg import cholesky, get_lapack_funcs, solve_triangular

from bregflow.arrays import Array
from bregflow.solvers.core.matrix import length

# The shared columns count as dependent when the diagonal of R falls to this fraction of its largest entry.
_DEPENDENT = 1e-6


class ReducedMatrix:
    def __init__(self, columns: Array, count: int, target: Array) -> None:
        """`columns` is A, a column to a row, the `count` shared ones first. Raises `LinAlgError`."""
        geqrt, self._gemqrt = get_lapack_funcs(("geqrt", "gemqrt"), dtype=columns.dtype)
        packed, block, _ = geqrt(min(count, 32), columns[:count].T)
        self._reflectors, self._R = (packed, block), np.asfortranarray(packed[:count])
        diagonal = np.abs(packed.diagonal())
        if diagonal.min() <= _DEPENDENT * diagonal.max():
            raise np.linalg.LinAlgError("the shared columns are dependent")
        turned = self._gemqrt(
            packed, block, columns[count:].T, trans="C" if np.iscomplexobj(columns) else "T"
        )[0]
        self._T, B = turned[:count], turned[count:]
        self._L = cholesky(B @ B.conj().T, lower=True, check_finite=False)
        rows = solve_triangular(self._L, B, lower=True, check_finite=False)
        self._u = solve_triangular(self._R, target, trans="C", check_finite=False)
        fixed = self._u.conj() @ self._T
        self._within = rows @ fixed.conj()
        fixed = fixed - self._within.conj() @ rows
        size, entry = length(fixed) or 1.0, (len(rows) / len(fixed)) ** 0.5
        self.matrix = np.zeros((len(rows) + 1, len(fixed) + 1), columns.dtype, order="F")
        self.matrix[0, 0], self.matrix[0, 1:], self.matrix[1:, 1:] = entry, fixed / size, rows
        self.first_weight, self.fixed_length = entry * size, size

    def dual_vector(self, y: Array) -> Array:
        z = solve_triangular(self._L, y[1:] - self._within, lower=True, trans="C", check_finite=False)
        return np.asarray(self._gemqrt(*self._reflectors, np.concatenate([self._u, z])[:, None])[0][:, 0])

    def null_vector(self, h: Array) -> Array:
        """In the order of the columns that were given."""
        return np.concatenate([-solve_triangular(self._R, self._T @ h[1:], check_finite=False), h[1:]])
