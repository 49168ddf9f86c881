"""Folds from excerpts of a channel. Their number and size are bounded, whatever its length.

See Ward, "Compressed sensing with cross validation" (2009).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.signals.evidence.gap_patterns import LONGEST_AT_AN_END, LONGEST_FRACTION, RIM_FRACTION
from bregflow.signals.gaps import Gap
from bregflow.signals.models.base import Fold, Measurements, Model
from bregflow.signals.sources import SignalReader
from bregflow.signals.survey import CELL, Survey

# The built-in `map`, or one that uses threads.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# The side of an excerpt, by number of axes: twice the longest atom, or more. The second is for a signal with
# a gap of the third length, and a series with clipped peaks has the fourth.
_SIDE, _WIDE_SIDE, _WIDE_FROM, _PEAKS_SIDE = {1: 8192, 2: 96}, {1: 32768, 2: 192}, {1: 128, 2: 24}, 16384
# A signal shorter than an excerpt gets up to this many times the folds, with other samples hidden. A tiny one
# gets fewer and hides more in each, since a fold's cost no longer falls with its size.
_MOST_REPEATS, TINY = 1.5, 1024
# With more channels than this, or wide excerpts, there are two thirds of the folds.
_FEW_CHANNELS = 2
_MOST_COMPANIONS = 8


@dataclass(frozen=True)
class FoldSampler:
    reader: SignalReader
    channel: int
    model: Model
    survey: Survey
    mapper: Mapper
    noise: float = 0.0
    companions: tuple[int, ...] = ()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of an excerpt."""
        axes, gaps = len(self.reader.shape) - 1, self.survey.gaps
        side = _WIDE_SIDE[axes] if gaps and gaps[0].length >= _WIDE_FROM[axes] else _SIDE[axes]
        side = _PEAKS_SIDE if self.model.has_peaks and axes == 1 else side
        return tuple(min(-(-side // self.model.block) * self.model.block, n) for n in self.reader.shape[:-1])

    @property
    def is_partial(self) -> bool:
        """Whether excerpts differ from each other."""
        return self.shape != self.reader.shape[:-1]

    @cached_property
    def untested(self) -> list[Gap]:
        """The gaps that are too long for an excerpt to imitate."""
        shape, longest = self.reader.shape[:-1], int(min(self.shape) * LONGEST_FRACTION)
        at_an_end = min(LONGEST_AT_AN_END, longest)
        gaps = self.survey.gaps
        return [
            gap
            for gap in gaps
            if gap.length > (at_an_end if gap.effective_length(shape) > gap.length else longest)
        ]

    def with_companions(self, partner: int | None) -> "FoldSampler":
        """Its complex `partner`, and the channels most like it that are known in some of its gaps."""
        if self.reader.shape[-1] == 1:
            return self
        excerpts = [self._values(centre) for centre in self._centres(3, np.random.default_rng(0))]
        values = np.concatenate(excerpts).reshape(-1, self.reader.shape[-1])
        present, own = np.isfinite(values), self.channel
        centred = np.nan_to_num(values - np.nansum(values, axis=0) / present.sum(axis=0).clip(1))
        likeness = np.abs(centred[:, own] @ (centred / np.linalg.norm(centred, axis=0).clip(1e-300)))
        useful = present[~present[:, own]].any(axis=0) & (likeness > 0)
        others = [other for other in np.argsort(-likeness).tolist() if useful[other] and other != partner]
        return replace(self, companions=(*([] if partner is None else [partner]), *others)[:_MOST_COMPANIONS])

    def folds(self, count: int, fraction: float, seed: int) -> list[Fold]:
        """Each hides about `fraction` of its samples. Over all of them, the weights average 1."""
        random, size, usual = np.random.default_rng(seed), math.prod(self.shape), _SIDE[len(self.shape)]
        repeats = min(max(usual ** len(self.shape) / size, 2 / 3), _MOST_REPEATS)
        if size < TINY:
            repeats, fraction = 2 / 3, 1.5 * fraction
        elif self.reader.shape[-1] > _FEW_CHANNELS:
            repeats *= 2 / 3
        centres = self._centres(max(round(count * repeats), 1), random)
        folds = [self.model.hold_out(self._excerpt(centre), fraction, random) for centre in centres]
        if not self.model.has_gaps:
            return [fold for fold in folds if fold.usable]
        folds = [fold for fold in map(self._weighted, folds, centres) if fold.usable]
        mean = np.mean(np.concatenate([fold.weights[fold.held] for fold in folds])) if folds else 1
        return [replace(fold, weights=fold.weights / mean) for fold in folds]

    @cached_property
    def _chances(self) -> Array:
        """Of each cell to be an excerpt's centre: by its missing samples, their depth, and its roughness.

        Those in silence, and those with nothing known nearby, do not count.
        """
        survey, known = self.survey, self.survey.known.astype(np.float64)
        nearby = ndimage.uniform_filter(known / (known + survey.missing), 3).clip(0)
        varies, rough = ndimage.maximum_filter(survey.varies, 3), ndimage.maximum_filter(survey.roughness, 3)
        live = (nearby > 1e-9) * varies
        terms = (
            survey.missing * live,
            survey.depths * live,
            survey.missing * live * rough / (rough.max() or 1),
        )
        mixed = np.sum([term / (term.sum() or 1) for term in terms], axis=0)
        return np.asarray(
            next(one for one in (mixed, survey.missing * nearby, known * varies, known) if one.any())
        )

    def _centres(self, count: int, random: np.random.Generator) -> Array:
        total, grid = np.cumsum(self._chances), self._chances.shape
        cells = np.searchsorted(total, (np.arange(count) + random.random(count)) / count * total[-1])
        return np.asarray((np.transpose(np.unravel_index(cells, grid)) + 0.5) * CELL[len(grid)], int)

    def _starts(self, centre: Array) -> Array:
        block, sides = self.model.block, np.array(self.shape)
        return np.asarray(np.clip(centre - sides // 2, 0, self.reader.shape[:-1] - sides) // block * block)

    def _values(self, centre: Array) -> Array:
        starts = self._starts(centre)
        rows, *columns = map(slice, starts.tolist(), (starts + self.shape).tolist())
        return self.reader.read(rows.start, rows.stop)[(slice(None), *columns)]

    def _excerpt(self, centre: Array) -> Measurements:
        values = self._values(centre)
        companions = values[..., list(self.companions)] if self.companions else None
        return Measurements(values[..., self.channel].copy(), self.model, self.noise, companions)

    @cached_property
    def _coverage(self) -> Array:
        """For each cell, the chance that a fold scores it, up to a factor."""
        coverage, cell = self._chances, CELL[len(self.shape)]
        for axis, side in enumerate(self.shape):
            scored = side * (1 - 2 * RIM_FRACTION) if side < self.reader.shape[axis] else 2 * (side + cell)
            coverage = ndimage.uniform_filter1d(coverage, int(scored / cell) | 1, axis, mode="constant")
        return np.asarray(np.maximum(coverage, coverage[self._chances > 0].min()))

    def _weighted(self, fold: Fold, centre: Array) -> Fold:
        """Scored only away from where the excerpt is cut, and weighted so as to stand for all the signal."""
        starts = self._starts(centre)
        places = [np.arange(start, start + side) for start, side in zip(starts, self.shape, strict=True)]
        factors = 1 / self._coverage[np.ix_(*(along // CELL[len(places)] for along in places))]
        for axis, side in enumerate(self.shape):
            if side < self.reader.shape[axis]:
                factors.swapaxes(0, axis)[
                    np.abs(places[axis] - centre[axis]) > side * (0.5 - RIM_FRACTION)
                ] = 0
        lost = factors * ~fold.whole.known
        for gap in self.untested:
            lost[tuple(map(slice, (gap.start - starts).clip(0), (gap.stop - starts).clip(0)))] = 0
        return replace(fold, weights=fold.weights * fold.stands_for * factors, lost=lost)
