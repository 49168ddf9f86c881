"""The measurements of parallel MRI."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator
from bregflow.operators.sampling import Mask


class MultiCoil(GridOperator):
    """An image as several coils measure it: `kspace[:, mask].ravel()`, where `kspace[c] = F(maps[c]·image)`.

    F is the centred unitary DFT, `fftshift(fft2(ifftshift(·), norm="ortho"))`. ‖A‖ ≤ 1 if `Σ|maps[c]|² ≤ 1`
    at each pixel. See Pruessmann, Weiger, Scheidegger and Boesiger, "SENSE: sensitivity encoding for fast
    MRI" (1999).

    Args:
        maps: The coils' sensitivities, (coils, rows, columns), such as those of a `Reconstruction`.
        mask: True at the measured points. By default all.

    Examples:
        >>> operators.MultiCoil(np.ones((2, 4, 4)), np.eye(4, dtype=bool)).shape
        (8, 16)
    """

    def __init__(self, maps: ArrayLike, mask: ArrayLike | None = None) -> None:
        maps = np.asarray(maps)
        if maps.ndim != 3 or not maps.size or maps.dtype.kind not in "iufc" or not np.isfinite(maps).all():
            raise InputError(
                f"maps has shape {maps.shape} and type {maps.dtype}; give finite (coils, rows, columns)"
            )
        mask = np.ones(maps.shape[1:], bool) if mask is None else np.asarray(mask)
        if mask.shape != maps.shape[1:]:
            raise InputError(f"the mask has shape {mask.shape} but each map has shape {maps.shape[1:]}")
        grid, sides = mask.shape, np.array(mask.shape)[:, None]
        frequencies = np.array(np.unravel_index(Mask(mask).rows, grid)) - sides // 2
        super().__init__(grid, len(maps) * frequencies.shape[1], np.complex128)
        self._maps = maps.astype(np.result_type(maps, np.complex64), order="C")
        self._conjugates = self._maps.conj()
        # The two shifts of F are a change of places and a phase, both at the measured points alone.
        self._phase = np.exp(2j * np.pi * np.sum(frequencies * (sides // 2) / sides, axis=0))
        places = frequencies % sides
        # After the transform along one axis, only the lines that hold a measurement need the other.
        self._first = int(np.argmin([len(np.unique(places[axis])) / grid[axis] for axis in (0, 1)]))
        self._lines, places[self._first] = np.unique(places[self._first], return_inverse=True)
        self._pruned = (len(self._lines), grid[1]) if self._first == 0 else (grid[0], len(self._lines))
        self._places = np.ravel_multi_index(tuple(places), self._pruned)

    def forward(self, x: Array) -> Array:
        dtype = np.result_type(x, np.complex64)
        images = x.reshape(-1, *self.grid)
        y = np.empty((len(images), len(self._maps), len(self._places)), dtype)
        for batch, coil in np.ndindex(y.shape[:2]):  # one coil at a time stays in the cache
            seen = np.multiply(images[batch], self._maps[coil], dtype=dtype)
            lines = _dft(seen, self._first).take(self._lines, self._first)
            y[batch, coil] = _dft(lines, 1 - self._first).take(self._places)
        y *= self._phase.astype(dtype)
        return y.reshape(*x.shape[:-1], self.shape[0])

    def backward(self, y: Array) -> Array:
        dtype = np.result_type(y, np.complex64)
        values = y.reshape(-1, len(self._maps), len(self._places)) * self._phase.conj().astype(dtype)
        images = np.zeros((len(values), *self.grid), dtype)
        for batch, coil in np.ndindex(values.shape[:2]):
            lines, seen = np.zeros(self._pruned, dtype), np.zeros(self.grid, dtype)
            lines.ravel()[self._places] = values[batch, coil]
            seen[(slice(None),) * self._first + (self._lines,)] = _inverse_dft(lines, 1 - self._first)
            seen = _inverse_dft(seen, self._first)
            seen *= self._conjugates[coil]
            images[batch] += seen
        return images.reshape(*y.shape[:-1], self.shape[1])


def _dft(x: Array, axis: int) -> Array:
    return np.asarray(fft.fft(x, axis=axis, norm="ortho", overwrite_x=True))


def _inverse_dft(x: Array, axis: int) -> Array:
    return np.asarray(fft.ifft(x, axis=axis, norm="ortho", overwrite_x=True))
