"""A matrix of the user's own, of which a trial takes some rows."""

import zlib
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.instances.recipe import Recipe

# Every worker holds the whole matrix, which at this many real entries is 2 GB.
MOST_ENTRIES = 2**28


def checked_matrix(A: Any, name: str) -> Array:
    """An array, a sparse matrix or an operator as a dense array of doubles, by rows."""
    if len(A.shape) != 2 or A.shape[0] < 1 or A.shape[1] < 2:
        raise InputError(
            f"{name} has the shape {A.shape}; it needs rows of measurements, and 2 or more columns"
        )
    if A.shape[0] * A.shape[1] > MOST_ENTRIES:
        size = f"{A.shape[0]:,} × {A.shape[1]:,}"
        raise InputError(f"{name} is {size}, and the limit is {MOST_ENTRIES:,} entries; give fewer rows")
    if hasattr(A, "toarray"):
        A = A.toarray()
    elif hasattr(A, "matvec"):
        A = A @ np.eye(A.shape[1])
    if (dense := np.asarray(A)).dtype.kind not in "biufc":
        raise InputError(f"{name} holds {dense.dtype}, not numbers")
    is_complex = dense.dtype.kind == "c" and dense.imag.any()
    dense = np.array(dense if is_complex else dense.real, complex if is_complex else float, order="C")
    if len(bad := np.argwhere(~np.isfinite(dense) | np.ma.getmask(A))):
        raise InputError(f"{name} has no finite number in row {bad[0, 0] + 1}, column {bad[0, 1] + 1}")
    if not dense.any():
        raise InputError(f"{name} is all zeros")
    return dense


def draw_rows(A: Array, recipe: Recipe) -> tuple[Array, int]:
    """m of its rows, stored by columns, and the CRC-32 of their numbers."""
    rows = np.sort(recipe.stream("matrix").permutation(len(A))[: recipe.m]).astype("<i8")
    return np.asfortranarray(A[rows]), zlib.crc32(rows.data)
