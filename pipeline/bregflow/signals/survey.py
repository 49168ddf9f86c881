"""One pass over a signal, which notes for each channel its size, its level and where it has gaps."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.signals.gaps import Gap, ImageGaps, SeriesGaps, depths, roughness
from bregflow.signals.models.base import Measurements, Model
from bregflow.signals.sources import SignalReader

# The side of a cell of the coarse map, by number of axes.
CELL = {1: 256, 2: 16}
_VALUES_PER_READ = 2**18
# Squares are summed in double precision.
_LARGEST_VALUE = 1e140
# A fill ripples about a flat extreme, such as black or white, by up to this fraction of the range.
_RIPPLE = 1e-3
# An extreme is a bound, as 100% is for humidity, if this fraction of the samples and this many equal it.
_PILE, _FEWEST_IN_PILE = 0.01, 8


@dataclass(frozen=True)
class Survey:
    known: Array  # samples in each cell
    missing: Array
    sums: Array  # of the known samples in each cell
    varies: Array  # whether they differ
    roughness: Array  # summed over the known samples
    depths: Array  # summed over the missing ones
    deviation: float
    low: float
    high: float
    at_extremes: tuple[int, int]  # how many samples equal `low`, and `high`
    gaps: tuple[Gap, ...]  # longest first

    @property
    def mean(self) -> float:
        return float(self.sums.sum() / max(self.known.sum(), 1))

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """Those that are evident: an extreme at which samples pile up, or zero if none passes it."""
        piled = np.greater_equal(self.at_extremes, max(_PILE * self.known.sum(), _FEWEST_IN_PILE))
        return (
            self.low if piled[0] else 0.0 if self.low >= 0 else None,
            self.high if piled[1] else 0.0 if self.high <= 0 else None,
        )

    def beyond(self, values: Array) -> int:
        """How many of these lie outside the range of the known samples."""
        margin = _RIPPLE * (self.high - self.low)
        return int(np.count_nonzero((values < self.low - margin) | (values > self.high + margin)))


def survey(reader: SignalReader, models: Sequence[Model]) -> list[Survey]:
    axes = len(reader.shape) - 1
    unit = int(np.lcm(CELL[axes], models[0].block))
    step = max(_VALUES_PER_READ // (unit * int(np.prod(reader.shape[1:]))), 1) * unit
    channels = [_Tally(axes) for _ in range(reader.shape[-1])]
    for start in range(0, reader.shape[0], step):
        values = reader.read(start, min(start + step, reader.shape[0]))
        for index, channel in enumerate(channels):
            channel.add(Measurements(values[..., index], models[index]))
    return [channel.result() for channel in channels]


class _Tally:
    def __init__(self, axes: int) -> None:
        self._gaps = SeriesGaps() if axes == 1 else ImageGaps()
        self._cells: list[list[Array]] = []
        self._moments: list[tuple[int, float, float]] = []
        self._low, self._high = np.inf, -np.inf
        self._extremes: Counter[float] = Counter()

    def add(self, measured: Measurements) -> None:
        missing, seen = ~measured.known, measured.values[measured.known]
        values = np.where(missing, np.nan, measured.values)
        if seen.size:
            self._low, self._high = min(self._low, seen.min()), max(self._high, seen.max())
            if (largest := max(-self._low, self._high)) > _LARGEST_VALUE:
                raise InputError(
                    f"a sample of size {largest:.3g} is above the limit of {_LARGEST_VALUE:g}; "
                    "if it marks a missing sample, use NaN or a mask"
                )
            self._moments.append((seen.size, seen.mean(), seen.var()))
            self._extremes.update({end: int(np.sum(seen == end)) for end in (self._low, self._high)})
        self._gaps.add(measured.model.damaged(measured))
        counts = [_by_cell(marked).astype(np.int16) for marked in (~missing, missing)]
        varies = _by_cell(values, np.fmax) > _by_cell(values, np.fmin)
        difficulty = roughness(values, ~missing), depths(missing)
        self._cells.append(
            [*counts, _by_cell(np.where(missing, 0.0, values)), varies, *map(_by_cell, difficulty)]
        )

    def result(self) -> Survey:
        if 0 < (largest := max(-self._low, self._high)) < 1 / _LARGEST_VALUE:
            raise InputError(
                f"a channel's largest sample, {largest:.3g}, is below the limit of {1 / _LARGEST_VALUE:g}; "
                "scale the signal up"
            )
        known, missing, sums, varies, rough, deep = map(np.concatenate, zip(*self._cells, strict=True))
        counts, means, variances = np.array(self._moments or [(1, 0.0, 0.0)]).T
        variance = np.average(variances + (means - np.average(means, weights=counts)) ** 2, weights=counts)
        deviation, low, high = map(float, (np.sqrt(variance), self._low, self._high))
        piles = self._extremes[low], self._extremes[high]
        return Survey(
            known, missing, sums, varies, rough, deep, deviation, low, high, piles, self._gaps.longest()
        )


def _by_cell(values: Array, combine: np.ufunc = np.add) -> Array:
    for axis, n in enumerate(values.shape):
        values = combine.reduceat(values, np.arange(0, n, CELL[values.ndim]), axis, dtype=np.float64)
    return values
