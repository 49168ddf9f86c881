"""Finding the levels at which a channel is clipped: where samples pile up at either end of their range."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.sources import SignalReader

# An extreme is a level if this many samples have exactly its value. Two can by rounding.
_FEWEST_AT_LEVEL = 3
# Dither or noise spreads a pile over up to this many of the range's bins.
_BINS, _WIDTHS = 512, np.array([1, 2, 3, 4, 6, 8, 12, 16, 24])
# A pile has this many times the samples of as wide a band beside it, and this many more. A sine has 2.4
# times.
_STEEPNESS, _FEWEST_IN_PILE = 6, 12
_VALUES_PER_READ = 2**16


@dataclass(frozen=True)
class Level:
    value: float
    is_plain: bool  # samples pile up there, so it is more than an extreme that happens to repeat


def find_levels(reader: SignalReader) -> list[tuple[Level | None, Level | None]]:
    """The lower and the upper level of each channel, in two passes."""
    channels = reader.shape[-1]
    peaks, repeats = np.full((2, channels), -np.inf), np.zeros((2, channels), int)
    for values in slices(reader):
        signed = np.stack([-values, values], axis=1)
        before, peaks = peaks, np.fmax(peaks, np.fmax.reduce(signed))
        repeats = repeats * (peaks == before) + np.sum(signed == peaks, axis=0)
    spans, counts = peaks.sum(axis=0), np.zeros((channels, _BINS), int)
    for values in slices(reader):
        for c in np.flatnonzero(np.isfinite(spans) & (spans > 0)):
            bins = (values[np.isfinite(values[:, c]), c] + peaks[0, c]) / spans[c] * _BINS
            counts[c] += np.bincount(bins.astype(int).clip(0, _BINS - 1), minlength=_BINS)

    def level(side: int, c: int) -> Level | None:
        sign = 2 * side - 1
        inward = np.cumsum(np.append(0, counts[c, ::-sign]))
        piles, beside = inward[_WIDTHS], inward[2 * _WIDTHS] - inward[_WIDTHS]
        # A coarse quantizer leaves the bins beside its last value empty, so a wider band must agree.
        beside = np.maximum(beside, (inward[_BINS // 4] - piles) * _WIDTHS / (_BINS // 4) / 4)
        steepness = piles / (_STEEPNESS * beside + _FEWEST_IN_PILE)
        # Past a pile the counts are level. Those of a skewed quantity go on falling.
        steepness *= beside <= 2 * (inward[3 * _WIDTHS] - inward[2 * _WIDTHS]) + _FEWEST_IN_PILE
        best, exact = steepness.argmax(), repeats[side, c]
        if steepness[best] >= 1 and 2 * exact < piles[best]:
            return Level(float(sign * (peaks[side, c] - spans[c] * _WIDTHS[best] / _BINS)), True)
        is_plain = steepness[best] >= 1 and np.count_nonzero(counts[c]) > _BINS // 16
        return (
            Level(float(sign * peaks[side, c]), bool(is_plain))
            if exact >= _FEWEST_AT_LEVEL and spans[c] > 0
            else None
        )

    return [(level(0, c), level(1, c)) for c in range(channels)]


def slices(reader: SignalReader, spacing: int = 0) -> Iterator[Array]:
    """As (samples, channels): all of the signal, or slices that start `spacing` rows apart."""
    rows = max(_VALUES_PER_READ // math.prod(reader.shape[1:]), 1)
    for start in range(0, reader.shape[0], max(rows, spacing)):
        yield reader.read(start, min(start + rows, reader.shape[0])).reshape(-1, reader.shape[-1])
