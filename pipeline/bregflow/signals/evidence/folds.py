"""Folds from excerpts of a channel. Their number and size are bounded, whatever its length.

See Ward, "Compressed sensing with cross validation" (2009).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.signals.evidence import gap_patterns
from bregflow.signals.models.base import Fold, Measurements, Model
from bregflow.signals.sources import SignalReader
from bregflow.signals.survey import CELL, Survey

# The built-in `map`, or one that uses threads.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# The side of an excerpt, by number of axes: twice the longest atom, or more.
_SIDE = {1: 8192, 2: 96}
# A signal shorter than an excerpt gets up to this many times the folds, with other samples hidden.
_MOST_REPEATS = 2
# With more channels than this, each gets half the folds.
_FEW_CHANNELS = 2


@dataclass(frozen=True)
class FoldSampler:
    reader: SignalReader
    channel: int
    model: Model
    survey: Survey
    mapper: Mapper
    noise: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an excerpt."""
        side = -(-_SIDE[len(self.reader.shape) - 1] // self.model.block) * self.model.block
        return tuple(min(side, n) for n in self.reader.shape[:-1])

    @property
    def longest_gap(self) -> int:
        """The longest that an excerpt can imitate."""
        return int(min(self.shape) * gap_patterns.LONGEST_FRACTION)

    def folds(self, count: int, fraction: float, seed: int, length: int = 0) -> list[Fold]:
        """Each hides `fraction` of its samples: as the model does, or else in gaps of this `length`."""
        random, axes, folds = np.random.default_rng(seed), len(self.shape), []
        count //= 2 if self.reader.shape[-1] > _FEW_CHANNELS else 1
        count = min(max(count * _SIDE[axes] ** axes // math.prod(self.shape), 1), count * _MOST_REPEATS)
        for whole in map(self._excerpt, self._centres(count, random)):
            if length:
                folds.append(
                    Fold.hiding(whole, gap_patterns.of_length(whole.known, length, fraction, random))
                )
            else:
                folds.append(self.model.hold_out(whole, fraction, random))
        return [fold for fold in folds if fold.usable]

    def _centres(self, count: int, random: np.random.Generator) -> Array:
        """Spread as the missing samples are, less those in silence and those with nothing known nearby."""
        known, missing = self.survey.known.astype(np.float32), self.survey.missing
        weights = missing * ndimage.uniform_filter(known / (known + missing), 3).clip(0)
        varies = ndimage.maximum_filter(self.survey.varies, 3)
        choices = (weights * varies, weights, known * varies, known)
        total = np.cumsum(next(choice for choice in choices if choice.any()), dtype=np.float64)
        cells = np.searchsorted(total, (np.arange(count) + random.random(count)) / count * total[-1])
        return np.asarray((np.transpose(np.unravel_index(cells, known.shape)) + 0.5) * CELL[known.ndim], int)

    def _excerpt(self, centre: Array) -> Measurements:
        block, sides = self.model.block, np.array(self.shape)
        starts = np.clip(centre - sides // 2, 0, self.reader.shape[:-1] - sides) // block * block
        rows, *columns = map(slice, starts.tolist(), (starts + sides).tolist())
        values = self.reader.read(rows.start, rows.stop)[..., self.channel][(slice(None), *columns)]
        return Measurements(values.copy(), self.model, self.noise)
