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
from bregflow.signals.mri.acquisition import Acquisition
from bregflow.signals.mri.doubts import doubts
from bregflow.signals.mri.report import Quality, SliceReport
from bregflow.signals.mri.sensitivities import coil_images, espirit, normalized, root_sum_of_squares
from bregflow.signals.mri.solving import Image, Settings, solve
from bregflow.solvers.core.validation import checked_number

_HELD_OUT = 0.1


class Slice(NamedTuple):
    image: Image
    mask: Array
    zero_filled: Array  # the root sum of squares over the coils
    report: SliceReport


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
        if self.acceleration is None and self.pattern != "lines":
            raise InputError(f"pattern says what accelerate keeps; give both, or leave out {self.pattern!r}")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}; it must be a whole number ≥ 0")

    def check(self, name: str, slices: Iterable[Array], has_maps: bool) -> None:
        """Refuse a scan before any work. Its slices are judged together, since some may hold only noise."""
        peaks, fault = np.zeros(()), None
        for kspace in slices:
            sampling.check_shared(np.isfinite(kspace) & (kspace != 0), name)
            data = Acquisition.of(kspace)
            peaks = np.maximum(peaks, root_sum_of_squares(data.values) * np.float64(data.scale))
            try:
                if data.mask.any() and self._needs_calibration(kept := self._acquired(data), has_maps):
                    kept.calibration_data()
            except InputError as error:
                fault = error
        if not peaks.any():
            raise InputError(f"{name} holds no measurement: it is zero or NaN throughout")
        sampling.check_centred(peaks, name)
        if fault:
            raise InputError(f"{name}: {fault}")

    def _acquired(self, full: Acquisition) -> Acquisition:
        if self.acceleration is None:
            return full
        mask = sampling.undersampled(full.mask, full.centre, self.acceleration, self.pattern, self.seed)
        return replace(full, values=full.values * mask)

    def _needs_calibration(self, data: Acquisition, has_maps: bool) -> bool:
        """A complete scan has its coils' own images."""
        is_solved = self.settings.penalty is not None or not sampling.is_complete(data.mask, data.centre)
        return is_solved and len(data.values) > 1 and not has_maps

    def reconstruct(self, kspace: Array, maps: Array | None = None) -> Slice:
        """Both are shaped (coils, rows, columns)."""
        full, precision = Acquisition.of(kspace), np.result_type(kspace, np.complex64)
        if not full.mask.any():
            blank = Image(np.zeros(full.mask.shape, precision), full.values)
            report = SliceReport(len(kspace), 0.0, "points", "none", "none: nothing was measured")
            return Slice(blank, full.mask, blank.x.real, report)
        data, origin = self._acquired(full), "none needed" if maps is None else "given"
        if maps is None and len(kspace) == 1:
            maps = np.ones(kspace.shape, np.float32)
        if maps is not None:
            found = data.phased(Acquisition.of(maps).values)
        elif self._needs_calibration(data, has_maps=False):
            found = espirit(data.calibration_data(), data.blurred())
            origin = "ESPIRiT, from {} × {} points".format(*data.mask[data.calibration].shape)
        else:
            found = normalized(coil_images(data.values))
        given = self.settings if maps is None else replace(self.settings, refine_maps=False)
        image, report = _solved(data.measurements(found), given, self.seed, origin)
        zero_filled = data.magnitude()
        report = replace(report, warnings=tuple(doubts(data, image, maps is not None)))
        if self.acceleration is not None:
            truth = full.magnitude()
            errors = (_energy(estimate - truth) for estimate in (np.abs(image.x), zero_filled))
            report = replace(report, measured=Quality(*(decibels(_energy(truth), error) for error in errors)))
        x, maps = _referred(image, maps)
        x, zero_filled = (part * np.float64(data.scale) for part in (x, zero_filled))
        return Slice(Image(x.astype(precision), maps), data.mask, zero_filled, report)


def _solved(measured: Measurements, given: Settings, seed: int, origin: str) -> tuple[Image, SliceReport]:
    model, mask = measured.model, measured.known[0]
    assert isinstance(model, KSpace)
    pattern = "points" if sampling.readout_axis(mask) is None else "lines"
    report = SliceReport(len(model.maps), float(mask.mean()), pattern, origin)
    if given.penalty is None and (x := model.closed_form(measured)) is not None:
        padded = replace(report, method="the inverse transform: the rest is taken for zero padding")
        return Image(x, model.maps), report if mask.all() else padded
    settings = selection.completed(given)
    if given.penalty is not None:
        report = replace(report, why_no_estimate="nothing is held out when the penalty is given")
    elif (fold := model.hold_out(measured, _HELD_OUT, np.random.default_rng(seed))).usable:
        error, settings = selection.select(fold, given)
        plain = _energy(fold.errors(fold.training.baseline("zero-filled")))
        signal = _energy(measured.values[fold.held])
        report = replace(report, estimated=Quality(decibels(signal, error), decibels(signal, plain)))
    else:
        report = replace(report, why_no_estimate="nothing was measured outside the calibration region")
    return solve(measured, settings), replace(report, method=str(settings), settings=settings)


def _energy(values: Array) -> float:
    return float(np.sum(np.abs(values) ** 2, dtype=np.float64))


def _referred(image: Image, maps: Array | None) -> Image:
    """The image that goes with the given maps. Without any, it takes the phase of the coils' main mode."""
    if maps is None:
        seen = (image.maps * image.x).reshape(len(image.maps), -1)
        mode = np.linalg.eigh(seen @ seen.conj().T)[1][:, -1]
        phase = np.exp(1j * np.angle(np.tensordot(mode.conj(), image.maps, 1)))
        return Image(image.x * phase, image.maps * phase.conj())
    given = Acquisition.of(maps)
    energy = np.where(given.mask, root_sum_of_squares(given.values.astype(np.complex128)) ** 2, 1)
    x = image.x * np.sum(given.values.conj() * image.maps, axis=0) / energy / given.scale
    return Image(x, np.where(given.values != 0, maps, 0))
