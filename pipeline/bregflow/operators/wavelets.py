"""Orthogonal wavelet transforms, decimated or not."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator, signal_shape

# PyWavelets' symlet filters are orthogonal to 1e-11; its Meyer approximation only to 1e-3.
_FILTER_TOLERANCE = 1e-9


class Wavelet(GridOperator):
    """Wavelet analysis W of a signal of length `n` or an image of shape `n`, with periodic edges.

    Coefficients run from the coarsest band to the finest. WᴴW = I, so `W.H` is synthesis. W is an orthonormal
    basis, or with `undecimated=True` a shift-invariant tight frame. Every side must be divisible by 2**level.
    """

    def __init__(
        self,
        n: int | Sequence[int],
        wavelet: str = "db4",
        level: int | None = None,
        *,
        undecimated: bool = False,
    ) -> None:
        grid = signal_shape(n)
        self.wavelet, self.undecimated = wavelet, undecimated
        self.level = _levels(grid, _filter_length(wavelet), level)
        self._axes = tuple(range(-len(grid), 0))
        coarse, *details = self._analyse(np.zeros(grid))
        self._keys = [sorted(bands) for bands in details]
        self._shapes = [coarse.shape, *(bands[key].shape for bands in details for key in sorted(bands))]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        super().__init__(grid, int(self._ends[-1]))
        self.orthonormal_rows = not undecimated

    def forward(self, x: Array) -> Array:
        coarse, *details = self._analyse(self._unflatten(x))
        bands = [coarse, *(level[key] for level in details for key in sorted(level))]
        return np.concatenate([self._flatten(band) for band in bands], axis=-1)

    def backward(self, y: Array) -> Array:
        import pywt

        parts = zip(np.split(y, self._ends[:-1], axis=-1), self._shapes, strict=True)
        bands = (part.reshape(y.shape[:-1] + shape) for part, shape in parts)
        tree = [next(bands), *({key: next(bands) for key in keys} for keys in self._keys)]
        if self.undecimated:
            return self._flatten(pywt.iswtn(tree, self.wavelet, axes=self._axes, norm=True))
        return self._flatten(pywt.waverecn(tree, self.wavelet, "periodization", self._axes))

    def _analyse(self, x: Array) -> list[Any]:
        import pywt

        if self.undecimated:
            return list(pywt.swtn(x, self.wavelet, self.level, axes=self._axes, trim_approx=True, norm=True))
        # One level at a time, since `wavedecn` warns of edge effects that periodic edges do not have.
        details = []
        for _ in range(self.level):
            bands = pywt.dwtn(x, self.wavelet, "periodization", self._axes)
            x = bands.pop("a" * len(self._axes))
            details.append(bands)
        return [x, *reversed(details)]


def _filter_length(name: str) -> int:
    import pywt

    if name in pywt.wavelist(kind="discrete"):
        wavelet = pywt.Wavelet(name)
        if wavelet.orthogonal and abs(np.dot(wavelet.dec_lo, wavelet.dec_lo) - 1) < _FILTER_TOLERANCE:
            return int(wavelet.dec_len)
    raise InputError(f"{name!r} is not an orthogonal wavelet; use haar, db1-db38, sym2-sym20 or coif1-coif17")


def _levels(grid: tuple[int, ...], filter_length: int, level: int | None) -> int:
    halvings = min((side & -side).bit_length() - 1 for side in grid)
    if level is None:
        level = max(1, min(halvings, int(math.log2(min(grid) / (filter_length - 1)))))
    if not 1 <= level <= halvings:
        raise InputError(
            f"level {level} does not fit shape {grid}: it must be at least 1, and every side divisible by "
            "2**level; lower it or pad the signal"
        )
    return level
