"""Dictionaries, as Parseval frames in single precision: `synthesize(analyze(x))` is x.

A frame is periodic. It covers a chunk plus some padding, and the padding is solved for like any other
missing sample, so the two ends of a chunk are not tied to each other.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Protocol

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bregflow.arrays import Array

Shape = tuple[int, ...]

# Windows over each sample, along each axis, by number of axes. Either way a sample lies under four.
_OVERLAP = {1: 4, 2: 2}
_HAAR = ((0.5, 0.5), (0.5, -0.5))
# The piecewise-linear B-spline framelet of Ron and Shen.
_LINEAR_SPLINE = ((0.25, 0.5, 0.25), (2**0.5 / 4, 0.0, -(2**0.5) / 4), (-0.25, 0.5, -0.25))


class Frame(Protocol):
    shape: Shape
    position_axes: Shape  # the axes of the coefficients along which an atom moves and keeps its form
    frequency_axes: Shape  # the axes along which neighbouring atoms have neighbouring frequencies
    penalised: Array  # 0 for the atoms that carry the local level, 1 for the rest; broadcasts

    def analyze(self, x: Array) -> Array: ...

    def synthesize(self, coefficients: Array) -> Array: ...


class Gabor:
    """Windowed complex sinusoids. Only the non-negative frequencies of the last axis are held."""

    def __init__(self, chunk: Shape, window: int) -> None:
        axes = len(chunk)
        self._overlap = _OVERLAP[axes]
        self._hop = window // self._overlap
        taper = np.sin(np.pi * (np.arange(window) + 0.5) / window) ** (self._overlap // 2)
        taper /= np.sqrt(np.sum(taper**2) / self._hop)
        self._taper = reduce(np.multiply.outer, [taper] * axes).astype(np.float32)
        self.shape = tuple(-(-(n + window) // self._hop) * self._hop for n in chunk)
        self.position_axes = tuple(range(axes))
        self.frequency_axes = tuple(range(axes, 2 * axes))
        self.penalised: Array = np.ones((), np.float32)

    def analyze(self, x: Array) -> Array:
        for axis in self.position_axes:
            head = x[(slice(None),) * axis + (slice(len(self._taper) - self._hop),)]
            x = np.concatenate([x, head], axis)
        windows = sliding_window_view(x, self._taper.shape)[(slice(None, None, self._hop),) * x.ndim]
        spectra: Array = fft.rfftn(windows * self._taper, axes=self.frequency_axes, norm="ortho")
        return spectra

    def synthesize(self, coefficients: Array) -> Array:
        pieces: Array = fft.irfftn(coefficients, self._taper.shape, self.frequency_axes, norm="ortho")
        pieces *= self._taper
        for position, within in zip(self.position_axes, self.frequency_axes, strict=True):
            pieces = self._overlap_add(pieces, position, within)
        order = [axis for pair in zip(self.position_axes, self.frequency_axes, strict=True) for axis in pair]
        return pieces.transpose(order).reshape(self.shape)

    def _overlap_add(self, pieces: Array, position: int, within: int) -> Array:
        pieces = pieces.swapaxes(0, position)
        parts = [
            pieces[(slice(None),) * within + (slice(start, start + self._hop),)]
            for start in range(0, len(self._taper), self._hop)
        ]
        total = parts[0].copy()
        for shift, part in enumerate(parts[1:], 1):
            total[shift:] += part[:-shift]
            total[:shift] += part[-shift:]
        return total.swapaxes(0, position)


class FilterBank:
    """An undecimated wavelet transform, applied through the FFT. The first filter is the low-pass one."""

    def __init__(self, chunk: Shape, filters: Sequence[Sequence[float]], levels: int) -> None:
        self.shape = tuple(fft.next_fast_len(n + len(filters[0]) * 2**levels, real=True) for n in chunk)
        self.position_axes = tuple(range(1, len(chunk) + 1))
        self.frequency_axes: Shape = ()
        grids = np.ix_(*[fft.fftfreq(n) for n in self.shape[:-1]], fft.rfftfreq(self.shape[-1]))
        low, bands = np.ones(()), []
        for level in range(levels):
            per_axis = [[_response(taps, grid * 2**level) for taps in filters] for grid in grids]
            low, *details = (reduce(np.multiply, factors, low) for factors in product(*per_axis))
            bands += details
        self._responses = np.array([low, *bands], np.complex64)
        self._adjoints = self._responses.conj()
        self.penalised: Array = np.ones((len(bands) + 1,) + (1,) * len(chunk), np.float32)
        self.penalised[0] = 0

    def analyze(self, x: Array) -> Array:
        bands: Array = fft.irfftn(fft.rfftn(x) * self._responses, self.shape, self.position_axes)
        return bands

    def synthesize(self, coefficients: Array) -> Array:
        spectra = fft.rfftn(coefficients, axes=self.position_axes)
        spectra *= self._adjoints
        x: Array = fft.irfftn(spectra.sum(axis=0), self.shape)
        return x


def _response(taps: Sequence[float], frequencies: Array) -> Array:
    delays = np.arange(len(taps)) - len(taps) // 2
    response: Array = np.exp(-2j * np.pi * frequencies[..., None] * delays) @ np.asarray(taps)
    return response


def _wavelets(chunk: Shape, _window: int) -> Frame:
    if len(chunk) == 2:
        return FilterBank(chunk, _LINEAR_SPLINE, levels=1)
    symlet = pywt.Wavelet("sym4")
    return FilterBank(chunk, [np.divide(taps, 2**0.5).tolist() for taps in symlet.filter_bank[:2]], levels=5)


def _total_variation(chunk: Shape, _window: int) -> Frame:
    """The detail bands of one undecimated Haar level are the differences of neighbouring samples."""
    return FilterBank(chunk, _HAAR, levels=1)


DICTIONARIES: dict[str, Callable[[Shape, int], Frame]] = {
    "fourier": Gabor,
    "wavelet": _wavelets,
    "tv": _total_variation,
}


def placement(frame: Frame, chunk: Shape) -> tuple[slice, ...]:
    """Where a chunk lies in its frame: in the middle, with padding on either side."""
    return tuple(
        slice((padded - n) // 2, (padded + n) // 2) for padded, n in zip(frame.shape, chunk, strict=True)
    )


@lru_cache(maxsize=16)
def frame_for(dictionary: str, chunk: Shape, window: int) -> Frame:
    return DICTIONARIES[dictionary](chunk, window)
