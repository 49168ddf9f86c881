"""Operators that restate a system as a larger one of a simpler kind."""

from typing import Any

import numpy as np
from scipy import sparse

from bregflow.arrays import Array
from bregflow.operators import Operator
from bregflow.solvers.core.matrix import Matrix


class Columnwise(Operator):
    """X ↦ AX, for matrices of `count` columns flattened row by row."""

    def __init__(self, A: Any, count: int) -> None:
        self.factor, self.count = Matrix(A), count
        super().__init__((A.shape[0] * count, A.shape[1] * count), self.factor.dtype)
        self.orthonormal_rows = self.factor.orthonormal_rows

    def forward(self, x: Array) -> Array:
        return self._each(self.factor.forward, x)

    def backward(self, y: Array) -> Array:
        return self._each(self.factor.backward, y)

    def _each(self, function: Any, x: Array) -> Array:
        columns = x.reshape(*x.shape[:-1], -1, self.count).swapaxes(-1, -2)
        return np.asarray(function(columns)).swapaxes(-1, -2).reshape(*x.shape[:-1], -1)


class _RealRows(Operator):
    def __init__(self, A: Operator) -> None:
        super().__init__((2 * A.shape[0], A.shape[1]))
        self.original = A

    def forward(self, x: Array) -> Array:
        z = self.original.forward(x)
        return np.concatenate([z.real, z.imag], axis=-1)

    def backward(self, y: Array) -> Array:
        real, imaginary = np.split(y, 2, axis=-1)
        return np.ascontiguousarray(self.original.backward(real + 1j * imaginary).real)


def real_rows(A: Any) -> Any:
    """[Re A; Im A], of the same kind as A."""
    if isinstance(A, Operator):
        return _RealRows(A)
    return sparse.vstack([A.real, A.imag], "csr") if sparse.issparse(A) else np.vstack([A.real, A.imag])
