"""The measurements of parallel MRI."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator
from bregflow.operators.sampling import Mask

# Coils are transformed together up to this many bytes, which saves calls and still stays in the cache.
_CACHE = 1 << 20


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
        self._kept: dict[np.dtype[Any], tuple[Array, Array, Array]] = {}
        # The two shifts of F are a change of places and a phase, both at the measured points alone.
        self._phase = np.exp(2j * np.pi * np.sum(frequencies * (sides // 2) / sides, axis=0))
        places = frequencies % sides
        # After the transform along one axis, only the lines that hold a measurement need the other.
        self._first = int(np.argmin([len(np.unique(places[axis])) / grid[axis] for axis in (0, 1)]))
        self._lines, places[self._first] = np.unique(places[self._first], return_inverse=True)
        self._pruned = (len(self._lines), grid[1]) if self._first == 0 else (grid[0], len(self._lines))
        self._places = np.ravel_multi_index(tuple(places), self._pruned)

    def forward(self, x: Array) -> Array:
        dtype, first, second = np.result_type(x, np.complex64), 1 + self._first, 2 - self._first
        images, (maps, _, phase) = x.reshape(-1, *self.grid), self._factors(dtype)
        y = np.empty((len(images), len(maps), len(phase)), dtype)
        for (batch, image), coils in product(enumerate(images), self._groups(dtype)):
            lines = _dft(image * maps[coils], first).take(self._lines, first)
            y[batch, coils] = _dft(lines, second).reshape(len(lines), -1).take(self._places, 1)
        y *= phase
        return y.reshape(*x.shape[:-1], self.shape[0])

    def backward(self, y: Array) -> Array:
        dtype, first, second = np.result_type(y, np.complex64), 1 + self._first, 2 - self._first
        _, conjugates, phase = self._factors(dtype)
        values = y.reshape(-1, len(conjugates), len(phase)) * phase.conj()
        images = np.zeros((len(values), *self.grid), dtype)
        for batch, coils in product(range(len(values)), self._groups(dtype)):
            seen = np.zeros_like(conjugates[coils])
            lines = np.zeros((len(seen), *self._pruned), dtype)
            for line, measured in zip(lines, values[batch, coils], strict=True):
                line.ravel()[self._places] = measured
            seen[(slice(None),) * first + (self._lines,)] = _inverse_dft(lines, second)
            seen = _inverse_dft(seen, first)
            seen *= conjugates[coils]
            for image in seen:
                images[batch] += image
        return images.reshape(*y.shape[:-1], self.shape[1])

    def _factors(self, dtype: np.dtype[Any]) -> tuple[Array, Array, Array]:
        """The maps, their conjugates and the phase, in the precision of a product."""
        if dtype not in self._kept:
            maps = self._maps.astype(dtype, copy=False)
            self._kept[dtype] = maps, maps.conj(), self._phase.astype(dtype)
        return self._kept[dtype]

    def _groups(self, dtype: np.dtype[Any]) -> list[slice]:
        size = max(1, _CACHE // (self.shape[1] * dtype.itemsize))
        return [slice(start, start + size) for start in range(0, len(self._maps), size)]


def _dft(x: Array, axis: int) -> Array:
    return np.asarray(fft.fft(x, axis=axis, norm="ortho", overwrite_x=True))


def _inverse_dft(x: Array, axis: int) -> Array:
    return np.asarray(fft.ifft(x, axis=axis, norm="ortho", overwrite_x=True))
