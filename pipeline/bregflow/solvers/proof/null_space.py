"""Projection onto the null space of A, to double precision."""

import numpy as np
from scipy.sparse.linalg import lsqr

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.support import FactoredSupport
from bregflow.solvers.core.matrix import Matrix, length

# ‖Ah‖ counts as zero below this fraction of ‖aⱼ‖·‖h‖.
_NULL = 1e-13
_REFINEMENTS = 12


class NullSpace:
    """Iterative refinement on a single-precision factorisation of AAᴴ, which orthonormal rows do not need.

    With `freedom`, entry j moves in proportion to freedom[j]², so that zeros stay zeros and small entries
    keep their sign. That needs an array.
    """

    def __init__(self, A: Matrix, freedom: Array | None = None) -> None:
        self._A, self._freedom = A, freedom
        self._rows: FactoredSupport | None = None

    def nearest(self, h: Array) -> Array | None:
        A, before = self._A, np.inf
        for _ in range(_REFINEMENTS):
            image = A.forward(h)
            size = length(image)
            if size <= _NULL * length(h) * A.column_energy**0.5:
                return h
            if size > before / 2 or (correction := self._correction(A.single(image / size))) is None:
                break
            h, before = h - size * correction, size
        return None

    def _correction(self, image: Array) -> Array | None:
        A, freedom = self._A, self._freedom
        if not A.dense:
            if freedom is not None:
                return None
            return A.backward(image) if A.orthonormal_rows else _shortest_solution(A, image)
        if self._rows is None:
            columns = (
                A.single_copy.columns
                if freedom is None
                else A.single_copy.columns * A.single(freedom)[:, None]
            )
            self._rows = FactoredSupport(np.arange(len(image)), columns.T.conj())
        correction = self._rows.apply(self._rows.solve_gram(image[self._rows.indices], 0.0))
        return correction if freedom is None else freedom * correction


def _shortest_solution(A: Matrix, image: Array) -> Array:
    return np.asarray(lsqr(A, image, atol=1e-8, btol=1e-8, iter_lim=1000)[0])
