"""What a fold's fill shows of its hidden gaps, one by one, and of the real gaps that they imitate."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.signals.gaps import depths
from bregflow.signals.models.base import Fold

# "Around" a gap is four times its length, and at least this many samples, by number of axes.
_SURROUNDINGS = {1: 256, 2: 48}
# Activity is averaged over this side, so that it takes in the samples that border on a gap. A hole's fill is
# smoother than the truth, so in an image only known pixels count, and the side grows with the holes' depth.
_ACTIVITY_SIDE, _SIDE_PER_DEPTH = 5, 6
# Less activity than this, in units of the channel's variance, is rounding error.
_STILL = 1e-14
# An end of a series is this many samples, and so many of the held-out ones nearest to it speak for it.
_END, _LAST_HELD = 64, 3
# Real gaps are grouped by length this finely: on smooth data the error grows as a high power of it.
STEPS_PER_OCTAVE = 3


@dataclass(frozen=True)
class Gaps:
    """Each array has an entry for each gap, or each group of gaps. Squares are means over its samples."""

    weight: Array  # the number of missing samples that it stands for, up to a factor
    length: Array  # in an image, the side of the largest square that fits
    activity: Array  # the squared steps of the fill
    filled: Array  # the fill's squares about the channel's mean

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls)))


@dataclass(frozen=True)
class Twins(Gaps):
    size: Array
    signal: Array  # squares about the channel's mean
    variation: Array  # squares about the mean of the surroundings
    error: Array
    plain: Array  # a column for each baseline's squared error


def labels(fold: Fold) -> Array:
    """For each held-out sample, the number of its twin, from 0."""
    gaps = ndimage.label(~fold.training.known if fold.held.ndim == 1 else fold.held)[0]
    return np.unique(gaps[fold.held], return_inverse=True)[1]


def examine(fold: Fold, fill: Array, mean: float, deviation: float) -> tuple[Twins, Gaps]:
    """The twins, and the real gaps in groups of about one length and activity."""
    held, lost, truth, twin = fold.held, fold.lost > 0, fold.whole.values, labels(fold)
    length, activity = _length_and_activity(~fold.training.known, (fill - mean) / (deviation or 1))
    longest = np.zeros(twin.max() + 1, int)
    np.maximum.at(longest, twin, length[held])

    def means(group: Array, weights: Array, *values: Array) -> list[Array]:
        total = np.bincount(group, weights)
        return [total, *(np.bincount(group, weights * one) / total for one in values)]

    side, known = max(4 * longest.max(), _SURROUNDINGS[held.ndim]), fold.whole.known
    total, count = (ndimage.uniform_filter(v, side)[held] for v in (np.where(known, truth, 0), 1.0 * known))
    guesses = (
        mean,
        total / count,
        fill[held],
        *(fold.training.baseline(n)[held] for n in fold.training.baselines),
    )
    squares = [(guess - truth[held]) ** 2 for guess in guesses]
    weight, active, filled, *found = means(
        twin, fold.weights[held], activity[held], (fill[held] - mean) ** 2, *squares
    )
    size = longest if held.ndim == 1 else np.bincount(twin)
    twins = Twins(
        weight, longest, active, filled, size, found[0], found[1], found[2], np.transpose(found[3:])
    )
    group = np.unique(
        np.floor(STEPS_PER_OCTAVE * np.log2(length[lost])) + 1j * np.floor(np.log2(activity[lost])),
        return_inverse=True,
    )[1]
    return twins, Gaps(*means(group, fold.lost[lost], length[lost], activity[lost], (fill[lost] - mean) ** 2))


def beyond_twins(fold: Fold, fill: Array) -> float:
    """The weighted error of the gaps nearer to an end than any twin, if they fare as the last twins do.

    Where a transient begins a signal, no twin can be placed in its worst part.
    """
    if fold.held.ndim > 1:
        return 0.0
    total, squares = 0.0, (fill - fold.whole.values) ** 2
    for inward in (np.s_[:_END], np.s_[: -_END - 1 : -1]):
        if (held := np.flatnonzero(fold.held[inward])[:_LAST_HELD]).size:
            total += fold.lost[inward][: held[0]].sum() * squares[inward][held].mean()
    return float(total)


def _length_and_activity(missing: Array, fill: Array) -> tuple[Array, Array]:
    """At each missing sample, those of its gap."""
    steps = sum(np.diff(fill, axis=axis, prepend=fill.take([0], axis)) ** 2 for axis in range(fill.ndim))
    if fill.ndim > 1:
        depth = depths(missing)
        side = _ACTIVITY_SIDE + round(_SIDE_PER_DEPTH * depth[missing].mean())
        total, count = (ndimage.uniform_filter(values * ~missing, side) for values in (steps, 1.0))
        deepest = ndimage.maximum_filter(depth, 2 * min(depth.max(), _SIDE_PER_DEPTH) - 1)
        return (2 * deepest - 1).clip(1), (total / count.clip(1e-3)).clip(_STILL)
    activity = ndimage.uniform_filter(steps, _ACTIVITY_SIDE).clip(_STILL)
    gap = ndimage.label(missing)[0]
    sizes = np.bincount(gap).clip(1)
    at_an_end = np.isin(gap, gap[[0, -1]])  # and so filled from one side only
    return np.where(at_an_end, 2 * sizes[gap] + 1, sizes[gap]), (np.bincount(gap, activity) / sizes)[gap]
