"""A dense matrix in single precision, which halves the memory that a product must read."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.core.vector_kernels import add_product

# A tile of the transposition. Sixteen single-precision entries fill one cache line of the copy.
_BAND, _WIDTH = 16, 64


class SingleCopy:
    """A copy stored by columns, with the squared lengths of its columns and rows, taken on the way."""

    def __init__(self, A: Array) -> None:
        (m, n), real = A.shape, A.dtype.kind == "f"
        self.by_column, by_part = np.empty(n, np.float32), np.zeros(m if real else 2 * m, np.float32)
        if real and A.flags.c_contiguous:
            self.columns: Array = np.empty((n, m), np.float32)
            view = A.view()
            view.flags.writeable = False  # one compiled signature serves writable and read-only input
            _transpose_into(view, self.columns, self.by_column, by_part)
        else:
            with np.errstate(over="ignore"):  # shows in the energies, and leads to scaling
                self.columns = np.require(A.T, np.float32 if real else np.complex64, ("C", "W"))
            _energies(self.columns.view(np.float32), self.by_column, by_part)
        self.by_row = by_part if real else by_part.reshape(m, 2).max(axis=1)
        self.column_energy = float(self.by_column.sum(dtype=float)) / n

    def forward(self, x: Array) -> Array:
        """Ax. For a real x only the columns of its support are read."""
        if x.dtype.kind == "c":
            return np.asarray(x @ self.columns)
        total = np.zeros(self.columns.shape[1], np.float32)
        add_product(self.columns, x, total)
        return total

    def backward(self, y: Array) -> Array:
        """Aᴴy."""
        return np.asarray(self.columns @ y.conj()).conj()


@kernel
def _energies(columns: Array, by_column: Array, by_row: Array) -> None:
    """Sum the squared entries of each column and of each row."""
    n, m = columns.shape
    for j in range(n):
        total = np.float32(0)
        for i in range(m):
            square = columns[j, i] * columns[j, i]
            total += square
            by_row[i] += square
        by_column[j] = total


@kernel
def _transpose_into(A: Array, columns: Array, by_column: Array, by_row: Array) -> None:
    """Fill `columns` with Aᵀ, and take the energies of each part while it is in cache."""
    m, n = A.shape
    whole = m - m % _BAND
    for left in range(0, n, _WIDTH):
        right = min(left + _WIDTH, n)
        # Unsigned indices spare the test for negative ones.
        places = range(np.uint64(left), np.uint64(right))
        for top in range(0, whole, _BAND):
            band = A[top : top + _BAND]
            for j in places:
                target = columns[j, top : top + _BAND]
                for i in range(_BAND):
                    target[i] = band[i, j]
        for i in range(whole, m):
            for j in places:
                columns[j, i] = A[i, j]
        _energies(columns[left:right], by_column[left:right], by_row)
