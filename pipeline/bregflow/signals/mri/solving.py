"""The solve of one slice, by split Bregman iteration with a falling penalty.

    minimise ½‖Ax − b‖² + penalty·Σ wᵢ·|(Φx)ᵢ|

b is scaled so that the zero-filled image has a root mean square of 1. The maps carry the phase of a blurred
image, so x is nearly real; its two parts are weighted apart, which also fills in a partial Fourier scan.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.errors import InputError
from bregflow.operators import FilterBank, MultiCoil
from bregflow.signals.methods.split_bregman import run_round
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.kspace import RELAXATION, KSpace
from bregflow.signals.mri import sensitivities
from bregflow.solvers.core.validation import checked_number

# The filters and levels of each. The details of one Haar level are the differences of neighbouring pixels.
REGULARIZERS = {"wavelet": ("framelet", 2), "tv": ("haar", 1)}
# A round for each. The first leaves little but outlines; single precision gains nothing below the last.
PENALTIES = tuple((0.1 / 2 ** np.arange(15)).tolist())
# The next three were tuned on the benchmark's brain, head and camera, where the optimum is flat.
# In units of the penalty's root: the threshold, and the coefficient whose weight is halved.
_THRESHOLD, _STRONG = 0.6, 0.3
# The weight of each level relative to the next finer one.
_COARSER = 0.65
# New maps explain part of the residual. Keeping all of the multiplier would count that part twice, and
# diverge at low penalties; keeping none costs half a decibel.
_KEPT = 0.5
_CLOSING_ROUNDS = 3


@dataclass(frozen=True)
class Settings:
    """Those left as None are to be chosen."""

    regularizer: str | None = None
    reweight: bool | None = None
    refine_maps: bool | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        if self.regularizer not in (None, *REGULARIZERS):
            raise InputError(f"regularizer is {self.regularizer!r}, but must be {' or '.join(REGULARIZERS)}")
        for name in ("reweight", "refine_maps"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must be true or false")
        if self.penalty is not None and not 1e-12 <= checked_number(self.penalty, "penalty") <= 1e3:
            raise InputError(f"penalty is {self.penalty}, but it has no units; most scans need 1e-5 to 1e-2")

    def __str__(self) -> str:
        name = "total variation" if self.regularizer == "tv" else "shift-invariant wavelets"
        refined = ", refined maps" * bool(self.refine_maps)
        return f"{'reweighted ' * bool(self.reweight)}{name}, penalty {self.penalty:.3g}{refined}"


class Image(NamedTuple):
    """Coil c sees maps[c]·x."""

    x: Array
    maps: Array

    def kspace(self, mask: Array | None = None) -> Array:
        """As (coils, points), at the points of a mask or at all."""
        return MultiCoil(self.maps, mask).forward(self.x.ravel()).reshape(len(self.maps), -1)


def solve(measured: Measurements, settings: Settings) -> Image:
    assert settings.penalty is not None
    higher = [penalty for penalty in PENALTIES if penalty >= settings.penalty]
    return deque(descend(measured, settings, higher + [settings.penalty] * _CLOSING_ROUNDS), maxlen=1).pop()


def descend(measured: Measurements, settings: Settings, penalties: Iterable[float]) -> Iterator[Image]:
    """The image after a round at each penalty."""
    model, mask = measured.model, measured.known[0]
    assert isinstance(model, KSpace) and settings.regularizer
    scale = float(np.sqrt(np.mean(np.abs(measured.baseline("zero-filled")) ** 2))) or 1.0
    step, frame = (
        model.projection(measured, scale),
        FilterBank(mask.shape, *REGULARIZERS[settings.regularizer]),
    )
    polynomials = sensitivities.PolynomialMaps(mask) if settings.refine_maps else None
    maps, subgradient = model.maps, np.zeros(2 * frame.shape[0], np.float32)
    for round_, penalty in enumerate(penalties):
        if polynomials and round_:
            x, maps = _rephased(step.x.reshape(mask.shape), polynomials.fit(step.x, step.b), model)
            step = replace(step, A=MultiCoil(maps, mask), x=x.ravel(), multiplier=_KEPT * step.multiplier)
        if polynomials or not round_:
            coefficients = frame.forward(np.stack([step.x.real, step.x.imag]))
        step.coupling = penalty**0.5 / _THRESHOLD
        thresholds = _thresholds(coefficients, frame, penalty, bool(settings.reweight))
        _, coefficients = run_round(frame, coefficients, subgradient, thresholds, step, RELAXATION)
        yield Image(scale * step.x.reshape(mask.shape), maps)


def _rephased(x: Array, maps: Array, model: KSpace) -> Image:
    """The same coil images, with the maps' size moved into x, and x's smooth phase into the maps."""
    x = x * sensitivities.root_sum_of_squares(maps)
    spectrum = sensitivities.coil_images(x.conj()).conj()
    middle = (x.shape[0] // 2, x.shape[1] // 2)
    phase = np.exp(1j * np.angle(sensitivities.blurred(spectrum, model.calibration, middle)))
    return Image(x * phase.conj(), sensitivities.normalized(maps) * phase)


def _thresholds(coefficients: Array, frame: FilterBank, penalty: float, reweight: bool) -> Array:
    """Reweighting spares the atoms whose neighbours are strong, so that edges keep their contrast.

    After Candès, Wakin and Boyd, "Enhancing sparsity by reweighted ℓ1 minimization" (2008).
    """
    bands = coefficients.reshape(-1, *frame.grid)
    details = (len(frame.weights) - 1) // frame.level
    levels = np.tile(np.r_[0, np.arange(frame.level)[::-1].repeat(details)], 2)
    plain = _THRESHOLD * penalty**0.5 * np.tile(frame.weights.ravel(), 2) * _COARSER**levels
    if not reweight:
        return np.repeat(plain.astype(np.float32), bands[0].size)
    # Each level halves the coefficients of white noise.
    strong = _STRONG * penalty**0.5 / 2**levels
    return _lowered(bands, plain.astype(np.float32), strong.astype(np.float32))


@kernel
def _lowered(bands: Array, plain: Array, strong: Array) -> Array:
    """plain / (1 + size / strong), for the root mean square size of each 3 × 3 neighbourhood."""
    count, rows, columns = bands.shape
    thresholds, sums = np.empty_like(bands), np.empty(columns + 2, bands.dtype)
    for band in range(count):
        highest, slope = plain[band], np.float32(1 / 3) / strong[band]
        for row in range(rows):
            above, here, below = bands[band, row - 1], bands[band, row], bands[band, (row + 1) % rows]
            for i in range(columns):
                sums[i + 1] = above[i] * above[i] + here[i] * here[i] + below[i] * below[i]
            sums[0], sums[-1] = sums[-2], sums[1]
            for i in range(columns):
                size = np.sqrt(sums[i] + sums[i + 1] + sums[i + 2])
                thresholds[band, row, i] = highest / (np.float32(1) + slope * size)
    return thresholds
