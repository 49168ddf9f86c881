"""The k-space of one slice, with what its sampling shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.kspace import KSpace
from bregflow.signals.mri import sampling
from bregflow.signals.mri.sensitivities import blurred, coil_images, normalized, root_sum_of_squares


@dataclass(frozen=True)
class Acquisition:
    values: Array  # (coils, rows, columns), in single precision, with zeros where nothing was measured
    scale: float  # what they were divided by, so that any units will do

    @classmethod
    def of(cls, kspace: Array) -> Self:
        """A point counts if some coil is not zero there, and each coil that has any data is a number."""
        finite = np.isfinite(kspace)
        values = np.where(finite & finite[finite.any(axis=(1, 2))].all(axis=0), kspace, 0)
        scale = float(np.abs(values).max()) or 1.0
        return cls((values / np.float64(scale)).astype(np.complex64), scale)

    @cached_property
    def mask(self) -> Array:
        return np.asarray(self.values.any(axis=0))

    @cached_property
    def centre(self) -> tuple[int, int]:
        return sampling.centre_of(root_sum_of_squares(self.values))

    @cached_property
    def calibration(self) -> sampling.Region:
        return sampling.calibration_region(self.mask, self.centre)

    def calibration_data(self) -> Array:
        rows, columns = self.mask[self.calibration].shape
        if min(rows, columns) < (least := sampling.LEAST_CALIBRATION):
            raise InputError(
                f"there is no calibration region: the fully measured centre is {rows} × {columns} points, "
                f"and coil sensitivities need {least} × {least}; give them with --maps"
            )
        return self.values[:, *self.calibration]

    def blurred(self) -> Array:
        return blurred(self.values, self.calibration, self.centre)

    def magnitude(self) -> Array:
        """Of the zero-filled image."""
        return root_sum_of_squares(coil_images(self.values))

    def phased(self, maps: Array) -> Array:
        """The maps, normalized and carrying the phase of the blurred image."""
        maps = normalized(maps)
        return np.asarray(maps * np.exp(1j * np.angle(np.sum(maps.conj() * self.blurred(), axis=0))))

    def measurements(self, maps: Array) -> Measurements:
        model = KSpace(maps=maps, centre=self.centre, calibration=self.calibration)
        return Measurements(np.where(self.mask, self.values, np.nan), model)
