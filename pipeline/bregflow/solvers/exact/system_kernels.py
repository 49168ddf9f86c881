"""Compiled passes over a dense matrix."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel

# Rows transposed at a time: sixteen single-precision entries fill one cache line of the copy.
_BAND = 16


@kernel
def transpose_into(A: Array, columns: Array) -> None:
    """Fill `columns` with Aᵀ, in its own precision."""
    m, n = A.shape
    whole = m - m % _BAND
    for top in range(0, whole, _BAND):
        band = A[top : top + _BAND]
        for j in range(n):
            target = columns[j, top : top + _BAND]
            for i in range(_BAND):
                target[i] = band[i, j]
    rest = A[whole:]
    for j in range(n):
        target = columns[j, whole:]
        for i in range(m - whole):
            target[i] = rest[i, j]


@kernel
def energies(columns: Array, by_column: Array, by_row: Array) -> None:
    """Sum the squared entries of each column and of each row."""
    n, m = columns.shape
    for j in range(n):
        total = np.float32(0)
        for i in range(m):
            square = columns[j, i] * columns[j, i]
            total += square
            by_row[i] += square
        by_column[j] = total
