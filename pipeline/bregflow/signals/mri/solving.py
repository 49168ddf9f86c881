"""The solve of one slice, by split Bregman iteration with a falling penalty.

    minimise ½‖Ax − b‖² + penalty·Σ wᵢ·|(Φx)ᵢ|

b is scaled so that the zero-filled image has a root mean square of 1. The maps carry the phase of a blurred
image, so x is nearly real; its two parts are weighted apart, which also fills in a partial Fourier scan.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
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
# The next three were tuned on the benchmark's scans, where a factor of two in either of the first two
# changes little. In units of the penalty's root: the threshold, and the coefficient whose weight is halved.
_THRESHOLD, _STRONG = 0.6, 0.3
# The weight of each level relative to the next finer one.
_COARSER = 0.65
_ROUNDS_BEFORE_REFINING, _CLOSING_ROUNDS = 1, 3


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
    for image in descend(measured, settings, higher + [settings.penalty] * _CLOSING_ROUNDS):  # noqa: B007
        pass
    return image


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
        if is_refitted := polynomials and round_ >= _ROUNDS_BEFORE_REFINING:
            x, maps = _rephased(step.x.reshape(mask.shape), polynomials.fit(step.x, step.b), model)
            step = replace(step, A=MultiCoil(maps, mask), x=x.ravel())
        if is_refitted or not round_:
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
    bands = coefficients.reshape(2, -1, *frame.grid)
    levels = np.r_[0, np.arange(frame.level)[::-1].repeat((bands.shape[1] - 1) // frame.level)][:, None, None]
    plain = (_THRESHOLD * penalty**0.5 * frame.weights * _COARSER**levels).astype(np.float32)
    if not reweight:
        return np.ascontiguousarray(np.broadcast_to(plain, bands.shape))
    # Each level halves the coefficients of white noise.
    strong = (_STRONG * penalty**0.5 / 2**levels).astype(np.float32)
    sizes = np.sqrt(np.abs(ndimage.uniform_filter(bands**2, 3, axes=(2, 3))))
    return np.asarray(plain * strong / (strong + sizes))
