"""Keeping some samples of a signal or image."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator, signal_shape


class RowSelection(GridOperator):
    """Chosen rows of a unitary transform."""

    orthonormal_rows = True

    def __init__(
        self, n: int | Sequence[int], rows: ArrayLike | None = None, dtype: DTypeLike = np.float64
    ) -> None:
        grid = signal_shape(n)
        self.rows = _row_indices(rows, grid)
        self._keeps_all = rows is None
        super().__init__(grid, len(self.rows), dtype)

    def forward(self, x: Array) -> Array:
        full = self._flatten(self._transform(self._unflatten(x)))
        return full if self._keeps_all else np.take(full, self.rows, axis=-1)

    def backward(self, y: Array) -> Array:
        full = np.zeros((*y.shape[:-1], self.shape[1]), y.dtype)
        if self._keeps_all:
            full[...] = y
        elif y.ndim == 1:
            full[self.rows] = y  # Several times faster than indexing through an ellipsis.
        else:
            full[..., self.rows] = y
        return self._flatten(self._inverse(self._unflatten(full)))

    def _transform(self, x: Array) -> Array:
        return x

    def _inverse(self, coefficients: Array, /) -> Array:
        """The inverse transform, which may overwrite its argument."""
        return coefficients


class Mask(RowSelection):
    """The samples `x[keep]`.

    Args:
        keep: A Boolean array of the signal's or image's shape.

    Examples:
        >>> operators.Mask(np.array([True, False, True])) @ np.array([1.0, 2, 3])
        array([1., 3.])
    """

    def __init__(self, keep: ArrayLike) -> None:
        keep = np.asarray(keep)
        if not np.isin(keep, (0, 1)).all():
            raise InputError("a mask holds only True and False; from indices, use np.isin(range(n), indices)")
        super().__init__(keep.shape, keep.astype(bool))


def _row_indices(rows: ArrayLike | None, grid: tuple[int, ...]) -> Array:
    n = math.prod(grid)
    if rows is None:
        return np.arange(n)
    chosen = np.array(rows)
    if chosen.dtype == bool:
        if chosen.shape not in (grid, (n,)):
            raise InputError(f"the mask has shape {chosen.shape} but the signal has shape {grid}")
        chosen = np.flatnonzero(chosen)
    if chosen.size == 0:
        raise InputError("no rows are chosen; an operator needs at least one")
    if chosen.ndim != 1 or chosen.dtype.kind not in "iu":
        raise InputError(
            f"rows has shape {chosen.shape} and type {chosen.dtype}; give integers or a Boolean mask"
        )
    if (outside := chosen[(chosen < 0) | (chosen >= n)]).size:
        raise InputError(f"row {outside[0]} does not exist; rows run from 0 to {n - 1}")
    chosen = chosen.astype(np.intp)
    if (counts := np.bincount(chosen)).max() > 1:
        raise InputError(f"row {counts.argmax()} is listed {counts.max()} times; list each row once")
    return chosen
