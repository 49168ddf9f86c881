"""Orthogonal wavelet transforms, decimated or not."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import fft

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator, signal_shape
from bregflow.operators.frames import Frame

# PyWavelets' symlet filters are orthogonal to 1e-11; its Meyer approximation only to 1e-3.
_FILTER_TOLERANCE = 1e-9
_FRAMELET = np.array([[1, 2, 1], [2**0.5, 0, -(2**0.5)], [-1, 2, -1]]) / 4


class FilterBank(Frame):
    """The undecimated wavelet transform of a signal of any length `n` or an image of any shape, by FFT.

    Level j convolves the low-pass output of the last with each filter, its taps 2ʲ apart, along each axis.
    Φx lists bands of n numbers, coarsest first. `wavelet` is an orthogonal wavelet, or "framelet" for the
    linear B-spline filters of Ron and Shen, "Affine systems in L₂(ℝᵈ)" (1997). See Nason and Silverman, "The
    stationary wavelet transform and some statistical applications" (1995).
    """

    def __init__(self, n: int | Sequence[int], wavelet: str = "haar", level: int = 1) -> None:
        grid = signal_shape(n)
        if not isinstance(level, int | np.integer) or level < 1:
            raise InputError(f"level is {level!r}, but it is the number of scales: a positive integer")
        self.wavelet, self.level = wavelet, level
        self._filters = _FRAMELET if wavelet == "framelet" else _orthogonal_filters(wavelet)
        count = 1 + level * (len(self._filters) ** len(grid) - 1)
        super().__init__(grid, (count, *grid))
        self.position_axes = tuple(range(1, len(grid) + 1))
        self.weights = np.r_[0.0, np.ones(count - 1)].reshape(count, *[1] * len(grid))
        self._by_precision: dict[Any, tuple[Array, Array]] = {}

    def _responses(self, dtype: Any) -> tuple[Array, Array]:
        """Each band's frequency response, and its conjugate."""
        if dtype not in self._by_precision:
            delays = np.arange(self._filters.shape[1]) - self._filters.shape[1] // 2
            grids = np.ix_(*map(fft.fftfreq, self.grid[:-1]), fft.rfftfreq(self.grid[-1]))
            low, bands = np.ones(()), list[Array]()
            for level in range(self.level):
                waves = [np.exp(-2j * np.pi * 2**level * grid[..., None] * delays) for grid in grids]
                per_axis = [[wave @ taps for taps in self._filters] for wave in waves]
                low, *details = (reduce(np.multiply, factors, low) for factors in product(*per_axis))
                bands = details + bands
            responses = np.array([low, *bands], dtype)
            self._by_precision[dtype] = responses, responses.conj()
        return self._by_precision[dtype]

    def _analyze(self, x: Array) -> Array:
        spectrum = np.expand_dims(fft.rfftn(x, axes=self._axes), -1 - len(self.grid))
        return np.asarray(fft.irfftn(spectrum * self._responses(spectrum.dtype)[0], self.grid, self._axes))

    def _synthesize(self, coefficients: Array) -> Array:
        spectra = fft.rfftn(coefficients, axes=self._axes)
        spectra *= self._responses(spectra.dtype)[1]
        return np.asarray(fft.irfftn(spectra.sum(axis=-1 - len(self.grid)), self.grid, self._axes))


class Wavelet(GridOperator):
    """Wavelet analysis W of a signal of length `n` or an image of shape `n`, with periodic edges.

    Coefficients run from the coarsest band to the finest. WᴴW = I, so `W.H` is synthesis. W is an orthonormal
    basis, or with `undecimated=True` a `FilterBank`. Every side must be divisible by 2**level. See Mallat, "A
    theory for multiresolution signal decomposition" (1989).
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
        self.wavelet, self.undecimated, self.orthonormal_rows = wavelet, undecimated, not undecimated
        self.level = _levels(grid, _orthogonal_filters(wavelet).shape[1], level)
        self._bank = FilterBank(grid, wavelet, self.level) if undecimated else None
        super().__init__(grid, self._bank.shape[0] if self._bank else math.prod(grid))
        self._filters = 2**0.5 * np.ascontiguousarray(_orthogonal_filters(wavelet)[:, ::-1])
        # For each level and axis, the length of a band along that axis, and its size along those after it.
        self._passes = [
            [(side, math.prod(band[axis + 1 :])) for axis, side in enumerate(band)]
            for band in ([side >> j for side in grid] for j in range(1, self.level + 1))
        ]

    def forward(self, x: Array) -> Array:
        if self._bank:
            return self._bank.forward(x)
        from bregflow.operators.decimation import split  # Imports Numba.

        coarse = np.require(x, np.promote_types(x.dtype, np.float32), "CW").reshape(-1, self.shape[1])
        y, filters = np.empty_like(coarse), self._filters.astype(coarse.real.dtype)
        for passes in self._passes:
            size = math.prod(passes[0])
            for half, inner in reversed(passes):
                coarse = split(coarse.reshape(-1, 2 * half, inner), filters)
            bands = coarse.reshape(2 ** len(passes), len(y), size)
            coarse = bands[0]
            y.reshape(len(y), -1, size)[:, : len(bands)] = bands.swapaxes(0, 1)
        return y.reshape(x.shape)

    def backward(self, y: Array) -> Array:
        if self._bank:
            return self._bank.backward(y)
        from bregflow.operators.decimation import merge

        x = np.array(y, np.promote_types(y.dtype, np.float32), order="C").reshape(-1, self.shape[1])
        filters = self._filters.astype(x.real.dtype)
        for passes in reversed(self._passes):
            bands = x.reshape(len(x), -1, math.prod(passes[0]))[:, : 2 ** len(passes)]
            bands = np.ascontiguousarray(bands.swapaxes(0, 1))
            for half, inner in passes:
                bands = merge(bands.reshape(2, -1, half, inner), filters)
            x[:, : bands.size // len(x)] = bands.reshape(len(x), -1)
        return x.reshape(y.shape)


def _orthogonal_filters(name: str) -> Array:
    """The low-pass and the high-pass filter, scaled so that their squared responses sum to 1."""
    import pywt

    if name in pywt.wavelist(kind="discrete"):
        wavelet = pywt.Wavelet(name)
        if wavelet.orthogonal and abs(np.dot(wavelet.dec_lo, wavelet.dec_lo) - 1) < _FILTER_TOLERANCE:
            return np.asarray(np.array(wavelet.filter_bank[:2]) / 2**0.5)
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
