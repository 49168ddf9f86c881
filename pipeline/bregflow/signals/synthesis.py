"""A chunk as the textbook problem Ac = b for coefficients c, for any method of `bregflow.solve`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import ConvergenceWarning
from bregflow.operators import Operator
from bregflow.signals.frames import Frame, placement
from bregflow.signals.measurements import Measurements
from bregflow.solvers.api import solve

# Recordings are not exactly sparse, so a tight tolerance costs thousands of iterations and gains nothing.
_DEFAULTS = {"tol": 1e-3, "max_iterations": 300}


class Synthesis(Operator):
    """From real coefficients to measurements. A complex sinusoid counts as a cosine and a sine."""

    def __init__(self, measured: Measurements, frame: Frame) -> None:
        self._measured, self._frame = measured, frame
        self._chunk = placement(frame, measured.values.shape)
        self._example = frame.analyze(np.zeros(frame.shape)).astype(
            np.complex128 if frame.frequency_axes else float
        )
        # The frame leaves out the negative frequencies, so each that it holds between the ends counts twice.
        self._gains = np.ones(self._example.shape[-1])
        if frame.frequency_axes:
            self._gains[1:-1] = np.sqrt(2)
        super().__init__((int(measured.known.sum()), self._example.view(np.float64).size))

    def signal(self, coefficients: Array) -> Array:
        shaped = (
            np.ascontiguousarray(coefficients, np.float64)
            .view(self._example.dtype)
            .reshape(self._example.shape)
        )
        return self._frame.synthesize(shaped / self._gains)[self._chunk]

    def forward(self, x: Array) -> Array:
        return _each_real_vector(self._measurements, x)

    def backward(self, y: Array) -> Array:
        return _each_real_vector(self._coefficients, y)

    def _measurements(self, x: Array) -> Array:
        return np.asarray(self._measured.basis.forward(self.signal(x))[self._measured.known])

    def _coefficients(self, y: Array) -> Array:
        spread, padded = np.zeros(self._measured.values.shape), np.zeros(self._frame.shape)
        spread[self._measured.known] = y
        padded[self._chunk] = self._measured.basis.inverse(spread)
        return np.ascontiguousarray(self._frame.analyze(padded) * self._gains).view(np.float64).ravel()


def _each_real_vector(function: Callable[[Array], Array], vectors: Array) -> Array:
    if np.iscomplexobj(vectors):
        return _each_real_vector(function, vectors.real) + 1j * _each_real_vector(function, vectors.imag)
    return function(vectors) if vectors.ndim == 1 else np.apply_along_axis(function, -1, vectors)


def solve_synthesis(measured: Measurements, frame: Frame, options: dict[str, Any]) -> Array:
    """The chunk after `bregflow.solve(A, b, **options)`. Its score, not a warning, says how that went."""
    A, b = Synthesis(measured, frame), measured.detrended[measured.known]
    if not b.any():
        return measured.trend
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve(A, b, **{**_DEFAULTS, "noise_std": measured.noise or None, **options})
    return np.asarray(measured.trend + A.signal(result.x))
