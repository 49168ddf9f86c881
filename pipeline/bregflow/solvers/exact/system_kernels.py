"""Compiled passes over a dense matrix."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel

# A tile of the transposition. Sixteen single-precision entries fill one cache line of the copy.
_BAND, _WIDTH = 16, 64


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


@kernel
def transpose_into(A: Array, columns: Array, by_column: Array, by_row: Array) -> None:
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
        energies(columns[left:right], by_column[left:right], by_row)
