"""Cartesian MRI: some points of the Fourier transform of a complex image, as each coil sees it."""

from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.operators import MultiCoil, Operator
from bregflow.signals.models.base import Fold, Measurements, Model
from bregflow.signals.mri import sampling

# The weight of the data's constraint in the x step, where that of the frame's is 1. 1 to 4 do alike.
_BALANCE = 2.0
# Stretching every step gains up to a decibel in as many: Eckstein and Bertsekas, "On the Douglas-Rachford
# splitting method and the proximal point algorithm for maximal monotone operators" (1992).
RELAXATION = 1.8


@dataclass(frozen=True, kw_only=True)
class KSpace(Model):
    """Measurements are shaped (coils, rows, columns). A slice is solved whole, since no chunk has its own."""

    maps: Array  # their squares sum to at most 1 at each pixel, so that ‖A‖ ≤ 1
    centre: tuple[int, int]
    calibration: sampling.Region

    def operator(self, shape: tuple[int, ...]) -> Operator:
        return MultiCoil(self.maps)

    def signal_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape[1:]

    def baseline(self, measured: Measurements, name: str) -> Array:
        return measured.backward(np.nan_to_num(measured.values))

    def closed_form(self, measured: Measurements) -> Array | None:
        is_complete = sampling.is_complete(measured.known[0], self.centre)
        return measured.baseline("zero-filled") if is_complete else None

    def projection(self, measured: Measurements, scale: float) -> "DataStep":
        b = measured.values[measured.known] / scale
        x = measured.baseline("zero-filled").ravel() / scale
        return DataStep(MultiCoil(self.maps, measured.known[0]), b, x, np.zeros_like(b))

    def hold_out(self, measured: Measurements, fraction: float, random: np.random.Generator) -> Fold:
        """In every coil alike, and as whole lines where lines were measured."""
        held = sampling.held_out(measured.known[0], self.calibration, fraction, random)
        return Fold.hiding(measured, np.broadcast_to(held, measured.values.shape))


@dataclass
class DataStep:
    """Stands in for the projection, which has no closed form with several coils.

    Repeated with the same z, it would reach the x that minimises ½‖Ax − b‖² + ½·coupling·‖x − z‖². Split
    Bregman needs only one such step in each iteration: Zhang, Burger and Osher, "A unified primal-dual
    algorithm framework based on Bregman iteration" (2011).
    """

    A: Operator
    b: Array
    x: Array
    multiplier: Array  # tends to Ax − b
    coupling: float = 1.0

    def __call__(self, parts: Array) -> None:
        """Replaces the real and the imaginary part of z with those of the new x."""
        weight = _BALANCE * self.coupling
        change = (self.A.forward(self.x) - self.b - self.multiplier) * (weight / (1 + weight))
        gradient = self.A.backward((self.multiplier + 2 * change) / self.coupling)
        z = (parts[0] + 1j * parts[1]).ravel()
        self.x = self.x + RELAXATION / (1 + _BALANCE) * (z - self.x - gradient)
        self.multiplier += RELAXATION * change
        image = self.x.reshape(parts.shape[1:])
        parts[0], parts[1] = image.real, image.imag
