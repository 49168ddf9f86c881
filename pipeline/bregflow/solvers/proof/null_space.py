"""Projection onto the null space of A, to double precision."""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.support import FactoredSupport
from bregflow.solvers.exact.systems import DenseSystem, System
from bregflow.solvers.exact.task import norm

# ‖Ah‖ counts as zero below this share of ‖aⱼ‖·‖h‖.
NULL = 1e-13
_REFINEMENTS = 12


class NullSpace:
    """Iterative refinement on a single-precision factorisation of AAᴴ, which orthonormal rows do not need."""

    def __init__(self, system: System) -> None:
        self._system, self._rows = system, None
        if isinstance(system, DenseSystem):
            self._rows = FactoredSupport(np.arange(system.shape[0]), system.rough_columns.T.conj())

    def nearest(self, h: Array) -> Array | None:
        system = self._system
        for _ in range(_REFINEMENTS):
            image = system.forward(h)
            size = norm(image)
            if size <= NULL * norm(h) * system.column_energy**0.5:
                return h
            image = system.rough(image / size)
            if (rows := self._rows) is not None:
                h = h - size * rows.apply(rows.solve_gram(image[rows.indices], 0.0))
            elif system.orthonormal_rows:
                h = h - size * system.adjoint(image)
            else:
                return None
        return None
