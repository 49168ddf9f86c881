"""From the k-space of one slice to its image and its report."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.signals.evidence.scores import decibels
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.kspace import KSpace
from bregflow.signals.mri import sampling, selection
from bregflow.signals.mri.report import Quality, SliceReport
from bregflow.signals.mri.sensitivities import blurred, coil_images, espirit, normalized, root_sum_of_squares
from bregflow.signals.mri.solving import Image, Settings, solve
from bregflow.solvers.core.validation import checked_number

_HELD_OUT = 0.1


class Slice(NamedTuple):
    image: Image
    mask: Array
    zero_filled: Array  # the root sum of squares over the coils
    report: SliceReport


class _Data(NamedTuple):
    """K-space in single precision and divided by `scale`, with zeros where it was not measured."""

    values: Array
    scale: float

    @classmethod
    def of(cls, kspace: Array) -> "_Data":
        """A point counts if some coil is not zero there, and each coil that has any data is a number."""
        finite = np.isfinite(kspace)
        values = np.where(finite & finite[finite.any(axis=(1, 2))].all(axis=0), kspace, 0)
        scale = float(np.abs(values).max()) or 1.0
        return cls((values / np.float64(scale)).astype(np.complex64), scale)

    @property
    def mask(self) -> Array:
        return np.asarray(self.values.any(axis=0))

    @property
    def centre(self) -> tuple[int, int]:
        return sampling.centre_of(root_sum_of_squares(self.values))


@dataclass(frozen=True)
class Request:
    """What to do with each slice. With an `acceleration`, it is first undersampled in that `pattern`."""

    settings: Settings = field(default_factory=Settings)
    acceleration: float | None = None
    pattern: str = "lines"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.acceleration is not None and checked_number(self.acceleration, "accelerate") < 1:
            raise InputError(f"accelerate is {self.acceleration}, but must be at least 1: 4 keeps a quarter")
        if self.pattern not in sampling.PATTERNS:
            raise InputError(f"pattern is {self.pattern!r}, but must be {' or '.join(sampling.PATTERNS)}")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}; it must be a whole number ≥ 0")

    def check(self, name: str, slices: Iterable[Array], has_maps: bool) -> None:
        """Refuse a scan before any work. Its slices are judged together, since some may hold only noise."""
        peaks, calibration_fault = np.zeros(()), None
        for data in map(_Data.of, slices):
            peaks = np.maximum(peaks, root_sum_of_squares(data.values) * np.float64(data.scale))
            try:
                if data.mask.any():
                    _calibration(self._acquired(data), needed=len(data.values) > 1 and not has_maps)
            except InputError as fault:
                calibration_fault = fault
        if not peaks.any():
            raise InputError(f"{name} holds no measurement: it is zero or NaN throughout")
        sampling.check_centred(peaks, name)
        if calibration_fault:
            raise InputError(f"{name}: {calibration_fault}")

    def _acquired(self, full: _Data) -> _Data:
        if self.acceleration is None:
            return full
        mask = sampling.undersampled(full.mask, full.centre, self.acceleration, self.pattern, self.seed)
        return full._replace(values=full.values * mask)

    def reconstruct(self, kspace: Array, maps: Array | None = None) -> Slice:
        """Both are shaped (coils, rows, columns)."""
        full, precision = _Data.of(kspace), np.result_type(kspace, np.complex64)
        if not full.mask.any():
            blank = Image(np.zeros(full.mask.shape, precision), full.values if maps is None else maps)
            report = SliceReport(len(kspace), 0.0, "points", "none", "none: nothing was measured")
            return Slice(blank, full.mask, blank.x.real, report)
        data = self._acquired(full)
        reference = np.ones(kspace.shape, np.float32) if maps is None and len(kspace) == 1 else maps
        model = _model(data, reference)
        image, report = self._solve(Measurements(np.where(data.mask, data.values, np.nan), model), reference)
        if maps is not None:
            report = replace(report, sensitivities="given")
        zero_filled = root_sum_of_squares(coil_images(data.values))
        if self.acceleration is not None:
            truth = root_sum_of_squares(coil_images(full.values))
            errors = (_energy(estimate - truth) for estimate in (np.abs(image.x), zero_filled))
            report = replace(report, measured=Quality(*(decibels(_energy(truth), error) for error in errors)))
        x, maps = _referred(image, reference)
        x, zero_filled = (part * np.float64(data.scale) for part in (x, zero_filled))
        return Slice(Image(x.astype(precision), maps), data.mask, zero_filled, report)

    def _solve(self, measured: Measurements, reference: Array | None) -> tuple[Image, SliceReport]:
        model, mask, given = measured.model, measured.known[0], self.settings
        assert isinstance(model, KSpace)
        report = SliceReport(
            coils=len(model.maps),
            sampled=float(mask.mean()),
            pattern="points" if sampling.readout_axis(mask) is None else "lines",
            sensitivities="none needed"
            if reference is not None
            else "ESPIRiT, from {} × {} points".format(*mask[model.calibration].shape),
            method="the inverse transform: nothing is missing",
        )
        if given.penalty is None and (x := model.closed_form(measured)) is not None:
            return Image(x, model.maps), report
        if reference is not None:
            given = replace(given, refine_maps=False)
        settings = selection.completed(given)
        if given.penalty is not None:
            report = replace(report, why_no_estimate="nothing is held out when the penalty is given")
        elif (fold := model.hold_out(measured, _HELD_OUT, np.random.default_rng(self.seed))).usable:
            error, settings = selection.select(fold, given)
            plain = _energy(fold.errors(fold.training.baseline("zero-filled")))
            signal = _energy(measured.values[fold.held])
            report = replace(report, estimated=Quality(decibels(signal, error), decibels(signal, plain)))
        else:
            report = replace(report, why_no_estimate="nothing was measured outside the calibration region")
        return solve(measured, settings), replace(report, method=str(settings), settings=settings)


def _energy(values: Array) -> float:
    return float(np.sum(np.abs(values) ** 2, dtype=np.float64))


def _calibration(data: _Data, needed: bool) -> sampling.Region:
    region = sampling.calibration_region(data.mask, data.centre)
    rows, columns = data.mask[region].shape
    if needed and min(rows, columns) < (least := sampling.LEAST_CALIBRATION):
        raise InputError(
            f"there is no calibration region: the fully measured centre is {rows} × {columns} points, and "
            f"coil sensitivities need {least} × {least}; give them with --maps"
        )
    return region


def _model(data: _Data, maps: Array | None) -> KSpace:
    """Its maps carry the phase of the blurred image."""
    region = _calibration(data, needed=maps is None)
    images = blurred(data.values, region, data.centre)
    if maps is None:
        maps = espirit(data.values[:, *region], images)
    else:
        maps = normalized(_Data.of(maps).values)
        maps *= np.exp(1j * np.angle(np.sum(maps.conj() * images, axis=0)))
    return KSpace(maps=maps, centre=data.centre, calibration=region)


def _referred(image: Image, maps: Array | None) -> Image:
    """The image that goes with the given maps. Without any, it takes the phase of the coils' main mode."""
    if maps is None:
        seen = (image.maps * image.x).reshape(len(image.maps), -1)
        mode = np.linalg.eigh(seen @ seen.conj().T)[1][:, -1]
        phase = np.exp(1j * np.angle(np.tensordot(mode.conj(), image.maps, 1)))
        return Image(image.x * phase, image.maps * phase.conj())
    values, scale = _Data.of(maps)
    energy = root_sum_of_squares(values).astype(np.float64) ** 2
    x = image.x * np.sum(values.conj() * image.maps, axis=0) / np.where(energy > 0, energy, 1) / scale
    return Image(x, np.where(values != 0, maps, 0))
