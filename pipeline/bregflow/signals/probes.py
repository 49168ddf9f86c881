"""Excerpts of a channel with some known samples hidden. Their number is bounded, whatever its length."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.signals import holdout
from bregflow.signals.bases import Basis
from bregflow.signals.measurements import Measurements
from bregflow.signals.sources import Source
from bregflow.signals.survey import CELL, Survey

# The built-in `map`, or one that uses threads.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# The side of an excerpt, by number of axes: twice the longest atom, or more.
_SIDE = {1: 8192, 2: 96}
# A signal shorter than an excerpt is probed up to this many times as often, with other samples hidden.
_MOST_REPEATS = 2
# With more channels than this, each gets half the probes.
_FEW_CHANNELS = 2


@dataclass(frozen=True)
class Probe:
    whole: Measurements
    weights: Array  # of the hidden measurements, and 0 for the rest

    @cached_property
    def held(self) -> Array:
        return self.weights > 0

    @property
    def usable(self) -> bool:
        return bool(self.held.any() and self.rest.known.any())

    @cached_property
    def rest(self) -> Measurements:
        return self.whole.without(self.held)

    def errors(self, estimate: Array) -> Array:
        """Of an estimate made from `rest`, on the hidden measurements, times the roots of their weights."""
        errors = self.whole.basis.forward(estimate) - self.whole.values
        return np.asarray(errors[self.held] * np.sqrt(self.weights[self.held]))


@dataclass(frozen=True)
class Prober:
    source: Source
    basis: Basis
    channel: int
    survey: Survey
    noise: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        side = -(-_SIDE[len(self.source.shape) - 1] // self.basis.block) * self.basis.block
        return tuple(min(side, n) for n in self.source.shape[:-1])

    @property
    def longest_gap(self) -> int:
        """The longest that an excerpt can imitate."""
        return int(min(self.shape) * holdout.LONGEST_SHARE)

    def probes(self, count: int, share: float, seed: int, length: int = 0) -> list[Probe]:
        """Probes that hide `share` of their samples: in gaps like their own, or else of this `length`."""
        random = np.random.default_rng(seed)
        count //= 2 if self.source.shape[-1] > _FEW_CHANNELS else 1
        size = int(np.prod(self.shape))
        full = _SIDE[len(self.shape)] ** len(self.shape)
        probes = []
        for centre in self._centres(int(np.clip(count * full // size, 1, count * _MOST_REPEATS)), random):
            excerpt = self._excerpt(centre)
            if length:
                held = holdout.of_length(excerpt.known, length, share, random)
            else:
                held = holdout.like_gaps(excerpt, share, random)
            probes.append(Probe(excerpt, held))
        return [probe for probe in probes if probe.usable]

    def _centres(self, count: int, random: np.random.Generator) -> Array:
        """Spread as the missing samples are, less those in silence and those with nothing known nearby."""
        known, missing = self.survey.known.astype(np.float32), self.survey.missing
        weights = missing * ndimage.uniform_filter(known / (known + missing), 3).clip(0)
        varies = ndimage.maximum_filter(self.survey.varies, 3)
        choices = (weights * varies, weights, known * varies, known)
        total = np.cumsum(next(choice for choice in choices if choice.any()), dtype=np.float64)
        cells = np.searchsorted(total, (np.arange(count) + random.random(count)) / count * total[-1])
        corners = np.transpose(np.unravel_index(cells, known.shape))
        return np.asarray(corners * CELL[known.ndim] + CELL[known.ndim] // 2)

    def _excerpt(self, centre: Array) -> Measurements:
        block, sides = self.basis.block, np.array(self.shape)
        starts = np.clip(centre - sides // 2, 0, self.source.shape[:-1] - sides) // block * block
        rows, *columns = (
            slice(start, start + side) for start, side in zip(starts.tolist(), self.shape, strict=True)
        )
        values = self.source.read(rows.start, rows.stop)[..., self.channel][(slice(None), *columns)]
        return Measurements(values.copy(), self.basis, self.noise)
