"""Redundant analysis operators: what they have in common, and the Gabor frame."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator, Operator, signal_shape
from bregflow.operators.differences import along


class Frame(GridOperator):
    """A real analysis operator Φ with periodic edges and ΦᴴΦ = I, so that `Φ.H` is synthesis."""

    position_axes: tuple[int, ...]  # the axes of `bands` along which an atom moves and keeps its form
    weights: Array  # of each band in the frame's own ℓ1 norm, and 0 for the local level; fits `bands`
    _analyze: Callable[[Array], Array]  # these two take real arrays, in their own shapes
    _synthesize: Callable[[Array], Array]

    def __init__(self, grid: tuple[int, ...], layout: tuple[int, ...]) -> None:
        super().__init__(grid, math.prod(layout))
        self._layout = layout

    def bands(self, coefficients: Array) -> Array:
        """A view of a real signal's coefficients, with axes for band and for position."""
        return coefficients.reshape(self._layout)

    def forward(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self.forward(x.real) + 1j * self.forward(x.imag)
        return self._analyze(self._unflatten(x)).reshape(*x.shape[:-1], self.shape[0])

    def backward(self, y: Array) -> Array:
        if y.dtype.kind == "c":
            return self.backward(y.real) + 1j * self.backward(y.imag)
        return self._synthesize(y.reshape(y.shape[:-1] + self._layout)).reshape(*y.shape[:-1], self.shape[1])

    def _adjoint(self) -> Operator:
        synthesis = super()._adjoint()
        synthesis.orthonormal_rows = True
        return synthesis


class Gabor(Frame):
    """The short-time Fourier transform of a signal of length `n` or an image of shape `n`, as a tight frame.

    c[j, k] = Σₜ g[t]·x[j·hop + t]·exp(−2πikt/window), for k from 0 to window/2. A series has a Hann window g
    and hop = window/4, and an image a sine window and hop = window/2; the hop must divide every side. Φx
    lists the real and the imaginary part of each c[j, k] in turn, about 4n numbers. See Daubechies,
    Grossmann and Meyer, "Painless nonorthogonal expansions" (1986).

    Args:
        n: The signal's length, or an image's shape.
        window: The window's length, a multiple of 4.

    Examples:
        >>> frame = operators.Gabor(64, 16)
        >>> frame.bands(frame @ np.ones(64)).shape  # n/hop, window/2 + 1
        (16, 9)
    """

    def __init__(self, n: int | Sequence[int], window: int) -> None:
        grid = signal_shape(n)
        if not isinstance(window, int | np.integer) or not 0 < window <= min(grid) or window % 4:
            raise InputError(f"window is {window!r}, but must be a multiple of 4 that fits in shape {grid}")
        self.window, self.hop = window, window * len(grid) // 4
        if len(grid) > 2 or any(side % self.hop for side in grid):
            raise InputError(f"shape {grid} needs one or two sides, multiples of {self.hop}; pad the signal")
        positions = [side // self.hop for side in grid]
        super().__init__(grid, (*positions, *[window] * (len(grid) - 1), window + 2))
        taper = np.sin(np.pi * (np.arange(window) + 0.5) / window) ** (2 / len(grid))
        self._taper = reduce(np.multiply.outer, [taper / np.sqrt(np.sum(taper**2) / self.hop)] * len(grid))
        self.position_axes = tuple(range(len(grid)))
        # Each frequency between the two ends stands for its negative too.
        self.weights = np.sqrt(np.r_[1, np.full(window // 2 - 1, 2), 1])

    def bands(self, coefficients: Array) -> Array:
        return super().bands(coefficients).view(np.result_type(coefficients, np.complex64))

    def _analyze(self, x: Array) -> Array:
        for axis in self._axes:
            x = np.concatenate([x, x[along(axis, 0, self.window - self.hop)]], axis)
        batch, steps = x.ndim - len(self.grid), x.strides[-len(self.grid) :]
        shape = x.shape[:batch] + self._layout[: len(steps)] + self._taper.shape
        pieces = as_strided(x, shape, (*x.strides[:batch], *(self.hop * step for step in steps), *steps))
        # The weights: √2 goes into the taper, which saves a pass, and comes off the two ends again.
        tapered = np.multiply(pieces, (2**0.5 * self._taper).astype(x.dtype), order="C")
        spectra: Array = fft.rfft(tapered, norm="ortho")  # `rfftn` costs more to call than a short FFT
        spectra = fft.fft(spectra, axis=-2, norm="ortho", overwrite_x=True) if self.grid[1:] else spectra
        for end in (0, -1):
            spectra[..., end] *= 0.5**0.5
        return spectra.view(x.dtype)

    def _synthesize(self, coefficients: Array) -> Array:
        spectra = coefficients.copy().view(np.result_type(coefficients, np.complex64))
        for end in (0, -1):
            spectra[..., end] *= 2**0.5
        spectra = fft.ifft(spectra, axis=-2, norm="ortho", overwrite_x=True) if self.grid[1:] else spectra
        pieces: Array = fft.irfft(spectra, norm="ortho")
        pieces *= (0.5**0.5 * self._taper).astype(pieces.dtype)
        for within in self._axes:  # overlap and add
            pieces = pieces.swapaxes(0, within - len(self.grid))
            total = pieces[along(within, 0, self.hop)].copy()
            for shift in range(1, self.window // self.hop):
                part = pieces[along(within, shift * self.hop, (shift + 1) * self.hop)]
                total[shift:] += part[:-shift]
                total[:shift] += part[-shift:]
            pieces = total.swapaxes(0, within - len(self.grid))
        return pieces.swapaxes(-2, -3) if self.grid[1:] else pieces
