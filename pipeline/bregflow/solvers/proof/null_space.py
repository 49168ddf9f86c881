"""Projection onto the null space of A, to double precision."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from bregflow.arrays import Array
from bregflow.solvers.exact.support import FactoredSupport
from bregflow.solvers.exact.systems import DenseSystem, System
from bregflow.solvers.exact.task import norm

# ‖Ah‖ counts as zero below this share of ‖aⱼ‖·‖h‖.
_NULL = 1e-13
_REFINEMENTS = 12


class NullSpace:
    """Iterative refinement on a single-precision factorisation of AAᴴ, which orthonormal rows do not need.

    With `freedom`, entry j moves in proportion to freedom[j]², so that zeros stay zeros and small entries
    keep their sign. That needs an array.
    """

    def __init__(self, system: System, freedom: Array | None = None) -> None:
        self._system, self._freedom = system, freedom
        self._rows: FactoredSupport | None = None

    def nearest(self, h: Array) -> Array | None:
        system, before = self._system, np.inf
        for _ in range(_REFINEMENTS):
            image = system.forward(h)
            size = norm(image)
            if size <= _NULL * norm(h) * system.column_energy**0.5:
                return h
            if size > before / 2 or (correction := self._correction(system.rough(image / size))) is None:
                break
            h, before = h - size * correction, size
        return None

    def _correction(self, image: Array) -> Array | None:
        system, freedom = self._system, self._freedom
        if not isinstance(system, DenseSystem):
            if freedom is not None:
                return None
            return system.adjoint(image) if system.orthonormal_rows else _shortest_solution(system, image)
        if self._rows is None:
            columns = (
                system.rough_columns
                if freedom is None
                else system.rough_columns * system.rough(freedom)[:, None]
            )
            self._rows = FactoredSupport(np.arange(len(image)), columns.T.conj())
        correction = self._rows.apply(self._rows.solve_gram(image[self._rows.indices], 0.0))
        return correction if freedom is None else freedom * correction


def _shortest_solution(system: System, image: Array) -> Array:
    A = LinearOperator(system.shape, system.forward, system.adjoint, dtype=system.dtype)
    return np.asarray(lsqr(A, image, atol=1e-8, btol=1e-8, iter_lim=1000)[0])
