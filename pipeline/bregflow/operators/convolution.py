"""Convolution with a fixed kernel."""

import math
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator, signal_shape

Mode = Literal["same", "full", "valid", "circular"]


class Convolution(GridOperator):
    """Convolution by FFT.

    Args:
        n: The signal's length, or an image's shape.
        kernel: The taps, with as many axes.
        mode: "same", "full" or "valid", as in `scipy.signal.convolve`; or "circular", with `kernel[0]` at lag
            zero.

    Examples:
        >>> operators.Convolution(3, [1, 1], "full") @ np.array([1.0, 2, 3])
        array([1., 3., 5., 3.])
    """

    def __init__(self, n: int | Sequence[int], kernel: ArrayLike, mode: Mode = "same") -> None:
        grid, taps = signal_shape(n), np.asarray(kernel)
        _check(grid, taps, mode)
        taps = taps.astype(np.result_type(taps.dtype, np.float64))
        spans = [_span(size, length, mode) for size, length in zip(grid, taps.shape, strict=True)]
        self._output = tuple(span.stop - span.start for span in spans)
        super().__init__(grid, math.prod(self._output), taps.dtype)
        self._window: Any = (..., *spans)
        self._signal: Any = (..., *(slice(size) for size in grid))
        full = np.add(grid, taps.shape) - 1
        self._padded = grid if mode == "circular" else tuple(fft.next_fast_len(s, real=True) for s in full)
        self._response = fft.fftn(taps, self._padded)

    def forward(self, x: Array) -> Array:
        return self._flatten(self._filter(self._unflatten(x), adjoint=False)[self._window])

    def backward(self, y: Array) -> Array:
        padded = np.zeros(y.shape[:-1] + self._padded, y.dtype)
        padded[self._window] = y.reshape(y.shape[:-1] + self._output)
        return self._flatten(self._filter(padded, adjoint=True)[self._signal])

    def _filter(self, x: Array, adjoint: bool) -> Array:
        real = "c" not in (x.dtype.kind, self.dtype.kind)
        transform, inverse = (fft.rfftn, fft.irfftn) if real else (fft.fftn, fft.ifftn)
        spectrum = transform(x, self._padded, self._axes)
        response = self._response[..., : spectrum.shape[-1]]
        spectrum *= response.conj() if adjoint else response
        return np.asarray(inverse(spectrum, self._padded, self._axes))


def _span(size: int, length: int, mode: str) -> slice:
    """The part of the full convolution that a mode keeps, along one axis."""
    start = {"same": (length - 1) // 2, "valid": length - 1}.get(mode, 0)
    count = {"full": size + length - 1, "valid": size - length + 1}.get(mode, size)
    return slice(start, start + count)


def _check(grid: tuple[int, ...], taps: Array, mode: str) -> None:
    if mode not in get_args(Mode):
        raise InputError(f"mode {mode!r} is unknown; choose from {', '.join(get_args(Mode))}")
    if taps.ndim != len(grid) or taps.size == 0:
        raise InputError(
            f"the kernel has shape {taps.shape}; a signal of shape {grid} needs {len(grid)} axes"
        )
    if taps.dtype.kind not in "biufc" or not np.isfinite(taps).all():
        raise InputError("the kernel must hold finite numbers")
    if mode in ("valid", "circular") and np.greater(taps.shape, grid).any():
        raise InputError(f"the kernel {taps.shape} is larger than the signal {grid}; use mode='full'")
