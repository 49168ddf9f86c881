"""One pass over a signal, which notes for each channel its size, its level and where it has gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.signals.gaps import Gap, ImageGaps, SeriesGaps
from bregflow.signals.models.base import Measurements, Model
from bregflow.signals.sources import SignalReader

# The side of a cell of the coarse map, by number of axes.
CELL = {1: 256, 2: 16}
_VALUES_PER_READ = 2**18
# Squares are summed in double precision.
_LARGEST_VALUE = 1e140
# A fill ripples about a flat extreme, such as black or white, by up to this fraction of the range.
_RIPPLE = 1e-3


@dataclass(frozen=True)
class Survey:
    known: Array  # samples in each cell
    missing: Array
    sums: Array  # of the known samples in each cell
    varies: Array  # whether they differ
    deviation: float
    low: float
    high: float
    gaps: tuple[Gap, ...]  # longest first

    @property
    def mean(self) -> float:
        return float(self.sums.sum() / max(self.known.sum(), 1))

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
        self._gaps.add(measured.model.damaged(measured))
        counts = [_by_cell(marked).astype(np.int16) for marked in (~missing, missing)]
        varies = _by_cell(values, np.fmax) > _by_cell(values, np.fmin)
        self._cells.append([*counts, _by_cell(np.where(missing, 0.0, values)), varies])

    def result(self) -> Survey:
        if 0 < (largest := max(-self._low, self._high)) < 1 / _LARGEST_VALUE:
            raise InputError(
                f"a channel's largest sample, {largest:.3g}, is below the limit of {1 / _LARGEST_VALUE:g}; "
                "scale the signal up"
            )
        known, missing, sums, varies = (np.concatenate(parts) for parts in zip(*self._cells, strict=True))
        counts, means, variances = np.array(self._moments or [(1, 0.0, 0.0)]).T
        variance = np.average(variances + (means - np.average(means, weights=counts)) ** 2, weights=counts)
        deviation, low, high = map(float, (np.sqrt(variance), self._low, self._high))
        return Survey(known, missing, sums, varies, deviation, low, high, self._gaps.longest())


def _by_cell(values: Array, combine: np.ufunc = np.add) -> Array:
    for axis, n in enumerate(values.shape):
        values = combine.reduceat(values, np.arange(0, n, CELL[values.ndim]), axis, dtype=np.float64)
    return values
