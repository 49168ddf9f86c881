"""A chunk as the textbook problem Ac = b for coefficients c, which any method of `bregflow.solve` can take."""

import warnings
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import ConvergenceWarning
from bregflow.operators import Operator
from bregflow.signals.frames import Frame, placement
from bregflow.signals.measurements import Measurements
from bregflow.solvers.api import solve

# Real recordings are not exactly sparse, so a tight tolerance costs thousands of iterations and gains nothing.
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
        return np.apply_along_axis(
            lambda c: self._measured.basis.forward(self.signal(c))[self._measured.known], -1, x
        )

    def backward(self, y: Array) -> Array:
        return np.apply_along_axis(self._coefficients, -1, y)

    def _coefficients(self, y: Array) -> Array:
        spread, padded = np.zeros(self._measured.values.shape), np.zeros(self._frame.shape)
        spread[self._measured.known] = y
        padded[self._chunk] = self._measured.basis.inverse(spread)
        return np.ascontiguousarray(self._frame.analyze(padded) * self._gains).view(np.float64).ravel()


def solve_synthesis(measured: Measurements, frame: Frame, options: dict[str, Any]) -> Array:
    """The chunk after `bregflow.solve(A, b, **options)`. Its score, and not a warning, says how far that got."""
    A, b = Synthesis(measured, frame), measured.detrended[measured.known]
    if not b.any():
        return measured.trend
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve(A, b, **{**_DEFAULTS, "noise_std": measured.noise or None, **options})
    return np.asarray(measured.trend + A.signal(result.x))
