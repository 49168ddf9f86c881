"""Orthogonal wavelet transforms, decimated or not."""

import math
from collections.abc import Sequence

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator, signal_shape
from bregflow.operators.frames import Frame

# PyWavelets' symlet filters are orthogonal to 1e-11; its Meyer approximation only to 1e-3.
_FILTER_TOLERANCE = 1e-9
_FRAMELET = np.array([[1, 2, 1], [2**0.5, 0, -(2**0.5)], [-1, 2, -1]]) / 4


class FilterBank(Frame):
    """The undecimated wavelet transform of a signal of any length `n` or an image of any shape.

    Level j convolves the low-pass output of the last with each filter, its taps 2ʲ apart, along each axis.
    Φx lists bands of n numbers, coarsest first. `wavelet` is an orthogonal wavelet, or "framelet" for the
    linear B-spline filters of Ron and Shen, "Affine systems in L₂(ℝᵈ)" (1997). See Nason and Silverman, "The
    stationary wavelet transform and some statistical applications" (1995).

    Args:
        n: The signal's length, or an image's shape.
        wavelet: The name of the filters.
        level: The number of scales.

    Examples:
        >>> frame = operators.FilterBank((5, 7), "haar", level=2)
        >>> frame.bands(frame @ np.ones(35)).shape  # 1 + level·(filters^axes − 1) bands
        (7, 5, 7)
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
        taps = self._filters.shape[1]
        self._filters = np.pad(self._filters, [(0, 0), (0, -taps % 3)])  # the kernels take three at a time
        self._delays = np.arange(self._filters.shape[1]).clip(max=taps - 1) - taps // 2

    def _shifts(self, level: int, axis: int) -> tuple[int, Array]:
        """Rolling an axis is rolling it together with those after it: a longer row, in longer steps."""
        step = math.prod(self.grid[axis + 1 :])
        length = self.grid[axis] * step
        return length, 2**level % length * step * self._delays

    def _details(self, level: int) -> slice:
        count = (self._layout[0] - 1) // self.level
        return slice(1 + (self.level - 1 - level) * count, 1 + (self.level - level) * count)

    def _analyze(self, x: Array) -> Array:
        from bregflow.operators.rolling import split  # Imports Numba.

        filters = self._filters.astype(np.result_type(x, np.float32))
        signals = np.array(x, filters.dtype, order="C").reshape(-1, self.shape[1])
        coefficients = np.empty((len(signals), self._layout[0], self.shape[1]), filters.dtype)
        for low, bands in zip(signals, coefficients, strict=True):
            for level in range(self.level):
                # The low-pass output lands before the details, where the next level will overwrite it.
                parts, last = low[None], bands[self._details(level).start - 1 : self._details(level).stop]
                for axis in range(len(self.grid)):
                    count = len(parts) * len(filters)
                    out = last if count == len(last) else np.empty_like(last[:count])
                    split(parts, filters, *self._shifts(level, axis), out)
                    parts = out
                low = last[0].copy()
        return coefficients

    def _synthesize(self, coefficients: Array) -> Array:
        from bregflow.operators.rolling import join

        filters = self._filters.astype(np.result_type(coefficients, np.float32))
        batch = np.require(coefficients, filters.dtype, ["C", "W"]).reshape(
            -1, self._layout[0], self.shape[1]
        )
        signals = batch[:, 0].copy()
        for low, bands in zip(signals, batch, strict=True):
            for level in reversed(range(self.level)):
                first, others = low, bands[self._details(level)]
                for axis in reversed(range(len(self.grid))):
                    joined = join(first, others, filters, *self._shifts(level, axis))
                    first, others = joined[0], joined[1:]
                low[:] = first
        return signals


class Wavelet(GridOperator):
    """Wavelet analysis W of a signal of length `n` or an image of shape `n`, with periodic edges.

    Coefficients run from the coarsest band to the finest. WᴴW = I, so `W.H` is synthesis. W is an orthonormal
    basis, or with `undecimated=True` a `FilterBank`. Every side must be divisible by 2**level. See Mallat, "A
    theory for multiresolution signal decomposition" (1989).

    Args:
        n: The signal's length, or an image's shape.
        wavelet: An orthogonal wavelet, by its name in PyWavelets.
        level: The number of scales. By default as many as fit.
        undecimated: Whether to keep every shift.

    Examples:
        >>> abs(operators.Wavelet(4, "haar", level=2) @ np.ones(4)).round(6)
        array([2., 0., 0., 0.])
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

        coarse = np.require(x, np.promote_types(x.dtype, np.float32), ("C", "W")).reshape(-1, self.shape[1])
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
