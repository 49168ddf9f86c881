"""The sparse solve of one chunk: reweighted analysis ℓ1, by split Bregman iteration.

    minimise Σ wᵢ |(Φx)ᵢ|   subject to   ‖Ax − b‖ ≤ σ√m

Φ is a Parseval frame and A has orthonormal rows, so the x step of the iteration (Cai, Osher and Shen, "Split
Bregman methods and frame based image restoration") is a projection, and no system is solved. After each round
the weights are taken afresh from the solution's own smoothed coefficients.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.signals.frames import Frame, placement
from bregflow.signals.measurements import Measurements

# The power of a band's mean size that divides its weights. "local" favours the atoms that are strong nearby;
# "spectrum" also insists on the chunk's mean spectrum, as a spline does; "none" is the textbook problem.
WEIGHTS = {"none": 0.0, "local": 0.5, "spectrum": 1.0}
# Iterations between reweightings: the error on held-out samples gains little from more.
_ROUND = 8
# Interpolation puts energy at the wrong frequencies, and local weights would hold it there. So they wait for
# this share of the rounds.
_PLAIN_SHARE = 0.2
# The first and last round's thresholds, in units of the typical coefficient. They set the pace of the
# iteration and not its limit: high ones carry the strong atoms across gaps, low ones settle the detail.
_PACE = {"none": (96.0, 2.0), "local": (96.0, 2.0), "spectrum": (32.0, 4.0)}
# A clean signal's typical coefficient is tiny, and would take for ever to fill a gap. So a plain first round
# thresholds at no less than this share of the largest.
_OPENING = 0.3
# No weight is more than 1/√this times that of an average atom of its band.
_WEIGHT_FLOOR = 0.02
# Single precision resolves nothing smaller, in a chunk scaled to unit size.
_RESOLUTION = 1e-6
# Fitting noisy data a little more closely than the true signal does loses less of it to shrinkage.
_DISCREPANCY = 0.9


def split_bregman(measured: Measurements, frame: Frame, weights: str, rounds: int) -> Array:
    """The chunk that is sparsest in `frame` among those that fit the measurements."""
    scale = np.abs(measured.detrended).max()
    if scale == 0:
        return measured.trend
    start = measured.plain(measured.plain_methods[-1 if weights == "spectrum" else 0]) - measured.trend
    chunk = placement(frame, start.shape)
    padding = [(part.start, padded - part.stop) for part, padded in zip(chunk, frame.shape, strict=True)]
    x = np.pad(start / scale, padding, mode="linear_ramp").astype(np.float32)
    project = _projection(measured, scale)

    coefficients = frame.analyze(x)
    subgradient = np.zeros_like(coefficients)
    for round_, pace in enumerate(_paces(coefficients, frame, weights, rounds)):
        plain = round_ < rounds * _PLAIN_SHARE and weights == "local"
        thresholds = _thresholds(coefficients, frame, "none" if plain else weights) * np.float32(pace)
        for _ in range(_ROUND):
            _shrink(coefficients.reshape(-1), subgradient.reshape(-1), thresholds.reshape(-1))
            x = frame.synthesize(coefficients)
            project(x[chunk])
            coefficients = frame.analyze(x)
    return np.asarray(measured.trend + scale * x[chunk].astype(np.float64))


@kernel
def _shrink(coefficients: Array, subgradient: Array, thresholds: Array) -> None:
    """d = shrink(Φx + u), then u += Φx − d. Leaves d − u in `coefficients`, ready for the x step.

    The Bregman variable u is held as threshold × subgradient, which stays valid when the thresholds change.
    """
    for i in range(coefficients.size):
        total = coefficients[i] + thresholds[i] * subgradient[i]
        size = np.sqrt(total.real * total.real + total.imag * total.imag) + np.float32(1e-30)
        subgradient[i] = total * (np.float32(1) / max(size, thresholds[i]))
        coefficients[i] = total - (thresholds[i] + thresholds[i]) * subgradient[i]


def _projection(measured: Measurements, scale: float) -> Callable[[Array], None]:
    b = (measured.detrended / scale).astype(np.float32)
    known = measured.known.astype(np.float32)
    radius = _DISCREPANCY * measured.noise / scale * np.sqrt(np.count_nonzero(known))

    def project(x: Array) -> None:
        residual = (b - measured.basis.forward(x)) * known
        if radius:
            residual *= 1 - radius / max(float(np.linalg.norm(residual)), radius)
        x += measured.basis.inverse(residual)

    return project


def _paces(coefficients: Array, frame: Frame, weights: str, rounds: int) -> Array:
    first, last = _PACE[weights]
    if weights != "spectrum":
        largest = np.abs(coefficients * frame.penalised).max()
        first = max(first, _OPENING * float(largest / _thresholds(coefficients, frame, "none").max()))
    return np.geomspace(first, last, rounds)


def _thresholds(coefficients: Array, frame: Frame, weights: str) -> Array:
    power = np.abs(coefficients) ** 2 + np.float32(_RESOLUTION**2)
    band = power.mean(axis=frame.position_axes, keepdims=True)
    relative = ndimage.uniform_filter(power, 3, axes=frame.position_axes) / band
    local = np.sqrt(np.abs(relative)) + np.float32(_WEIGHT_FLOOR)
    penalised = np.broadcast_to(frame.penalised, band.shape) > 0
    log_band, log_local = np.log(band[penalised]).mean() / 2, np.log(local).mean()
    typical = np.exp(log_band + log_local) * frame.penalised
    if weights == "none":
        return np.broadcast_to(typical, power.shape).astype(np.float32, order="C")
    by_band = (np.exp(log_band) / np.sqrt(band)) ** WEIGHTS[weights]
    return np.asarray(typical * by_band * np.sqrt(np.exp(log_local) / local), np.float32)
