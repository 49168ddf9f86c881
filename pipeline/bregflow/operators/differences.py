"""The discrete gradient."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, sparse

from bregflow.arrays import Array
from bregflow.operators.base import GridOperator, signal_shape


def along(axis: int, start: int | None, stop: int | None) -> Any:
    """The index that slices an axis, which is counted from the end."""
    return (..., slice(start, stop), *[slice(None)] * (-1 - axis))


class Differences(GridOperator):
    """Forward differences D along each axis in turn, with a zero at the far edge."""

    def __init__(self, n: int | Sequence[int]) -> None:
        grid = signal_shape(n)
        super().__init__(grid, len(grid) * math.prod(grid))
        self._pairs = [(along(axis, None, -1), along(axis, 1, None)) for axis in self._axes]
        self._strides = [math.prod(grid[axis + 1 :]) for axis in range(len(grid))]
        waves = np.ix_(*(4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2 for side in grid))
        self.eigenvalues = np.asarray(sum(waves))
        """The eigenvalues of DᴴD, whose eigenvectors are the DCT's."""

    def forward(self, x: Array) -> Array:
        image = self._unflatten(x)
        slopes = np.empty((len(self.grid), *image.shape), x.dtype)
        for axis, slope, stride in zip(self._axes, slopes, self._strides, strict=True):
            # One long subtraction is quicker than one for each row, and only the edge needs putting right.
            np.subtract(x[..., stride:], x[..., :-stride], out=slope.reshape(x.shape)[..., :-stride])
            slope[along(axis, -1, None)] = 0
        return slopes.ravel() if x.ndim == 1 else np.concatenate(list(self._flatten(slopes)), axis=-1)

    def backward(self, y: Array) -> Array:
        n = self.shape[1]
        x = np.zeros((*y.shape[:-1], n), y.dtype)
        for count, (axis, stride) in enumerate(zip(self._axes, self._strides, strict=True)):
            slope = y[..., count * n : (count + 1) * n].copy()
            self._unflatten(slope)[along(axis, -1, None)] = 0
            x -= slope
            x[..., stride:] += slope[..., :-stride]
        return x

    def tosparse(self) -> Any:
        """The sparse matrix."""
        pixels = np.arange(self.shape[1]).reshape(self.grid)
        identity = sparse.eye_array(self.shape[1], format="csr")
        blocks = []
        for here, ahead in self._pairs:
            neighbours = pixels.copy()
            neighbours[here] = pixels[ahead]
            blocks.append(identity[neighbours.ravel()] - identity)
        return sparse.vstack(blocks, "csr")

    def solve_poisson(self, v: Array) -> Array:
        """(DᴴD)⁺v."""
        spectrum = fft.dctn(self._unflatten(v), axes=self._axes, norm="ortho")
        spectrum /= np.where(self.eigenvalues > 0, self.eigenvalues, np.inf)
        return self._flatten(fft.idctn(spectrum, axes=self._axes, norm="ortho"))
