"""The sparse solve of one chunk: reweighted analysis ℓ1, by split Bregman iteration.

    minimise Σ wᵢ |(Φx)ᵢ|   subject to   ‖Ax − b‖ ≤ σ√m

Φ is a tight frame, so the x step of the iteration is the model's projection onto the measurements, and no
system is solved: Cai, Osher and Shen, "Split Bregman methods and frame based image restoration" (2009). After
each round the weights are taken afresh from the solution's smoothed coefficients, after Candès, Wakin and
Boyd, "Enhancing sparsity by reweighted ℓ1 minimization" (2008).
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.operators.frames import Frame
from bregflow.signals.models.base import Measurements

# "none" is the textbook problem; "local" favours the atoms that are strong nearby; "spectrum" also insists on
# the chunk's mean spectrum, as a spline does; "social" hardly shrinks a strong atom at all.
WEIGHTS = ("none", "local", "spectrum", "social")
# The power of a band's mean size that divides its weights.
_BAND_POWER = {"local": 0.5, "spectrum": 1.0}
# Iterations between reweightings: the error on held-out samples gains little from more.
_ROUND = 8
# Interpolation puts energy at the wrong frequencies, and local weights would hold it there. So this fraction
# of the rounds is unweighted.
_UNWEIGHTED_FRACTION = 0.2
# The first and last round's thresholds, in units of the typical coefficient. They set the speed of the
# iteration and not its limit: high ones carry the strong atoms across gaps, low ones settle the detail.
_CONTINUATION = {"none": (96.0, 2.0), "local": (96.0, 2.0), "spectrum": (32.0, 4.0)}
# A clean signal's typical coefficient is tiny, and would take for ever to fill a gap. So an unweighted first
# round thresholds at no less than this fraction of the largest.
_LEAST_FIRST_THRESHOLD = 0.3
# No weight is more than 1/√this times that of an average atom of its band.
_WEIGHT_FLOOR = 0.02
# Social weights: the first and last threshold as fractions of the largest coefficient, the number of
# neighbours, the power of their energy, and its floor. Tuned on four clipped recordings.
_SOCIAL_LEVELS, _SOCIAL_NEIGHBOURS, _SOCIAL_POWER, _SOCIAL_FLOOR = (0.3, 3e-4), 5, 0.6, 0.1
# Single precision resolves nothing smaller, in a chunk scaled to unit size.
_RESOLUTION = 1e-6


def split_bregman(
    measured: Measurements, frame: Frame, chunk: tuple[slice, ...], weights: str, rounds: int
) -> Array:
    """Of the signals that fit the measurements at `chunk`, the sparsest in `frame`."""
    scale = np.abs(measured.detrended).max()
    if scale == 0:
        return measured.trend
    start = measured.baseline(measured.baselines[-1 if weights == "spectrum" else 0]) - measured.trend
    padding = [(part.start, padded - part.stop) for part, padded in zip(chunk, frame.grid, strict=True)]
    x = np.pad(start / scale, padding, mode="linear_ramp").astype(np.float32)
    project = measured.model.projection(measured, scale)

    coefficients = frame.forward(x.ravel())
    subgradient = np.zeros_like(frame.bands(coefficients).ravel())
    for round_, level in enumerate(_continuation(frame.bands(coefficients), frame, weights, rounds)):
        if weights == "social":
            thresholds = _social_thresholds(frame.bands(coefficients), frame, level)
        else:
            unweighted = round_ < rounds * _UNWEIGHTED_FRACTION and weights == "local"
            thresholds = _thresholds(frame.bands(coefficients), frame, "none" if unweighted else weights)
        thresholds *= np.float32(level) * frame.weights.astype(np.float32)
        x, coefficients = run_round(frame, coefficients, subgradient, thresholds, lambda x: project(x[chunk]))
    return np.asarray(measured.trend + scale * x[chunk].astype(np.float64))


def run_round(
    frame: Frame,
    coefficients: Array,
    subgradient: Array,
    thresholds: Array,
    project: Callable[[Array], None],
    relaxation: float = 1.0,
) -> tuple[Array, Array]:
    """The iterations between two reweightings. From Φx, of one signal or a stack, to the new x and Φx."""
    for _ in range(_ROUND):
        bands = coefficients.ravel().view(subgradient.dtype)
        _shrink(bands, subgradient, thresholds.ravel(), np.float32(relaxation))
        x = frame.backward(coefficients).reshape(*coefficients.shape[:-1], *frame.grid)
        project(x)
        coefficients = frame.forward(x.reshape(*coefficients.shape[:-1], -1))
    return x, coefficients


@kernel
def _shrink(coefficients: Array, subgradient: Array, thresholds: Array, relaxation: np.float32) -> None:
    """d = shrink(Φx + u), then u += Φx − d. Leaves d − u in `coefficients`, ready for the x step.

    The Bregman variable u is held as threshold × subgradient, which stays valid when the thresholds change.
    Its move is stretched by `relaxation`.
    """
    for i in range(coefficients.size):
        total = coefficients[i] + thresholds[i] * subgradient[i]
        size = np.sqrt(total.real * total.real + total.imag * total.imag) + np.float32(1e-30)
        new = total * (np.float32(1) / max(size, thresholds[i]))
        coefficients[i] = total - (thresholds[i] + thresholds[i]) * new
        subgradient[i] = relaxation * new + (np.float32(1) - relaxation) * subgradient[i]


def _continuation(bands: Array, frame: Frame, weights: str, rounds: int) -> Array:
    """The factor on the thresholds of each round."""
    largest = (_magnitudes(bands, frame) * (frame.weights > 0)).max()
    if weights == "social":
        return np.geomspace(*_SOCIAL_LEVELS, rounds) * max(float(largest), _RESOLUTION)
    first, last = _CONTINUATION[weights]
    if weights != "spectrum":
        first = max(first, _LEAST_FIRST_THRESHOLD * float(largest / _thresholds(bands, frame, "none").max()))
    return np.geomspace(first, last, rounds)


def _magnitudes(bands: Array, frame: Frame) -> Array:
    """Of single atoms: a coefficient of greater weight stands for more than one."""
    return np.asarray(np.abs(bands) / frame.weights.clip(1).astype(np.float32))


def _thresholds(bands: Array, frame: Frame, weights: str) -> Array:
    """The geometric mean of the coefficients' sizes, lowered for atoms and bands that are strong."""
    power = _magnitudes(bands, frame) ** 2 + np.float32(_RESOLUTION**2)
    band = power.mean(axis=frame.position_axes, keepdims=True)
    relative = ndimage.uniform_filter(power, 3, axes=frame.position_axes) / band
    local = np.sqrt(np.abs(relative)) + np.float32(_WEIGHT_FLOOR)
    penalised = np.broadcast_to(frame.weights, band.shape) > 0
    log_band, log_local = np.log(band[penalised]).mean() / 2, np.log(local).mean()
    if weights == "none":
        return np.full(power.shape, np.exp(log_band + log_local), np.float32)
    by_band = np.exp(log_band + log_local) * (np.exp(log_band) / np.sqrt(band)) ** _BAND_POWER[weights]
    return np.asarray(by_band * np.sqrt(np.exp(log_local) / local), np.float32)


def _social_thresholds(bands: Array, frame: Frame, level: float) -> Array:
    """They fall as the energy of an atom's neighbours in time or space rises above the level.

    After Siedenburg, Kowalski and Dörfler, "Audio declipping with social sparsity" (2014).
    """
    power = (_magnitudes(bands, frame) / np.float32(level)) ** 2
    energy = np.abs(ndimage.uniform_filter(power, _SOCIAL_NEIGHBOURS, axes=frame.position_axes))
    return np.asarray((energy + _SOCIAL_FLOOR) ** -_SOCIAL_POWER)
