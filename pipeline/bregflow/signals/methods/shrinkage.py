"""Social shrinkage in Gabor frames of several atom lengths, which take turns.

An atom is kept as far as it and its neighbours in time are strong: the persistent empirical Wiener shrinkage
of Siedenburg, Kowalski and Dörfler, "Audio declipping with social sparsity" (2014). Each iteration shrinks,
and projects onto the measurements. Taking turns costs nothing, and was 0.5 dB better than the best single
length.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.signals.methods.dictionaries import frame_for, gabor
from bregflow.signals.models.base import Measurements

# The weights of an atom's neighbours in time.
_NEIGHBOURS = np.array([1, 3, 4, 3, 1], np.float32) / 12


@dataclass(frozen=True)
class Schedule:
    """Each pair is the first value and the last. Thresholds are fractions of the largest coefficient."""

    iterations: int
    thresholds: tuple[float, float]
    momentum: tuple[float, float]


# Both were tuned on three pieces of music and one of speech. A bound pulls more weakly than a known sample,
# so peaks need more momentum; with 0.98 to the end they overshoot.
FOR_GAPS = Schedule(48, (0.3, 3e-3), (0.9, 0.85))
FOR_PEAKS = Schedule(120, (0.1, 2e-4), (0.97, 0.93))


def shrink_socially(measured: Measurements, windows: Sequence[int], schedule: Schedule) -> Array:
    """A series that fits the measurements. Each window divides the longest."""
    if not (scale := np.abs(measured.detrended).max()):
        return measured.trend
    longest, (chunk,) = frame_for("fourier", measured.values.shape, max(windows))
    frames, (n,) = [gabor(longest.grid, window) for window in windows], longest.grid
    start = (measured.baseline(measured.baselines[0]) - measured.trend) / scale
    x = ahead = np.pad(start, (chunk.start, n - chunk.stop)).astype(np.float32)
    project = measured.model.projection(measured, scale)

    largest = np.mean([np.abs(frame.bands(frame.forward(x))).max() for frame in frames])
    thresholds = largest * np.geomspace(*schedule.thresholds, schedule.iterations)
    momenta = 1 - np.geomspace(1 - schedule.momentum[0], 1 - schedule.momentum[1], schedule.iterations)
    for turn, (threshold, momentum) in enumerate(np.array([thresholds, momenta], np.float32).T):
        frame = frames[turn % len(frames)]
        coefficients = frame.forward(ahead)
        _shrink(coefficients.reshape(-1, frame.window + 2), threshold, _NEIGHBOURS)
        x, before = frame.backward(coefficients), x
        project(x[chunk])
        ahead = x + momentum * (x - before)
    return np.asarray(measured.trend + scale * x[chunk].astype(np.float64))


@kernel
def _shrink(coefficients: Array, threshold: float, neighbours: Array) -> None:
    """c ← c·max(1 − threshold²/energy, 0). A row is one time, with real and imaginary parts in turn."""
    times, bins, span = len(coefficients), coefficients.shape[1] // 2, len(neighbours)
    power, energy = np.zeros((span, bins), np.float32), np.empty(bins, np.float32)
    for newest in range(times + span // 2):
        row = power[newest % span]
        if newest < times:
            for k in range(bins):
                row[k] = coefficients[newest, 2 * k] ** 2 + coefficients[newest, 2 * k + 1] ** 2
        else:
            row[:] = 0
        time = newest - span // 2
        if time >= 0:
            energy[:] = 1e-30
            for age in range(span):
                row = power[(newest - age) % span]
                for k in range(bins):
                    energy[k] += neighbours[age] * row[k]
            for k in range(bins):
                gain = max(np.float32(1) - threshold * threshold / energy[k], np.float32(0))
                coefficients[time, 2 * k] *= gain
                coefficients[time, 2 * k + 1] *= gain
