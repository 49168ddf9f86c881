"""The weights of a fold: which samples to hide, so that their error is like that in the real gaps."""

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.signals.gaps import runs

# A gap is imitated up to this fraction of the excerpt's side, which leaves context around it.
LONGEST_FRACTION = 1 / 4
# The rim of an excerpt lacks context that the same samples have in the whole signal.
_RIM_FRACTION = 1 / 16
# Below this fraction of missing pixels, a moved copy of the mask seldom touches the mask itself.
_FEW_MISSING = 0.15
# A square of missing pixels that chance makes this seldom is a hole, and not scatter.
_BY_CHANCE = 1e-5
# The rare long gaps carry most of the error. They are drawn more often, by the square of their length up to
# this one, and weigh less in proportion, which steadies the estimate and does not shift it.
_PREFERRED_LENGTH = 8


def like_gaps(known: Array, fraction: float, random: np.random.Generator) -> Array:
    """About `fraction` of the known samples, in the pattern of the missing ones."""
    imitate = _like_series_gaps if known.ndim == 1 else _like_holes
    held = ~known if known.all() else imitate(known, fraction, random)
    # There may be no pattern, or it may leave no room for itself, as when every second sample is missing.
    return held if held.any() else scattered(known, fraction, random)


def of_length(known: Array, length: int, fraction: float, random: np.random.Generator) -> Array:
    """The known samples in gaps, or square holes, of one length."""
    count = max(round(fraction * known.size / length**known.ndim), 1)
    if known.ndim == 1:
        return _place(known, np.full(count, length), random) > 0
    held = np.zeros_like(known)
    for corner in random.integers(0, np.maximum(np.subtract(known.shape, length), 1), (count, 2)):
        held[tuple(slice(first, first + length) for first in corner)] = True
    return np.asarray(held & known)


def _inside_rim(shape: tuple[int, ...]) -> Array:
    inside = np.zeros(shape, bool)
    inside[tuple(slice(int(n * _RIM_FRACTION), n - int(n * _RIM_FRACTION)) for n in shape)] = True
    return inside


def scattered(known: Array, fraction: float, random: np.random.Generator) -> Array:
    return np.asarray(known & _inside_rim(known.shape) & (random.random(known.shape) < fraction))


def _like_series_gaps(known: Array, fraction: float, random: np.random.Generator) -> Array:
    gaps = runs(~known)
    whole = gaps[(gaps[:, 0] > 0) & (gaps[:, 1] < len(known))]
    lengths = np.diff(whole if len(whole) else gaps).ravel()
    lengths = np.minimum(lengths, max(int(len(known) * LONGEST_FRACTION), 1))
    preference = np.minimum(lengths, _PREFERRED_LENGTH) ** 2
    count = max(round(fraction * len(known) / np.average(lengths, weights=preference)), 1)
    placed = _place(known, random.choice(lengths, count, p=preference / preference.sum()), random)
    weights = (placed > 0) / np.clip(placed, 1, _PREFERRED_LENGTH) ** 2
    return np.asarray(weights / weights[placed > 0].mean() if placed.any() else weights)


def _place(known: Array, lengths: Array, random: np.random.Generator) -> Array:
    """Hide all between two known samples, so that each new gap has exactly its length and joins no other.

    Returns the length of its gap at each hidden sample, and 0 elsewhere.
    """
    held, taken = np.zeros(len(known), np.int64), np.zeros_like(known)
    ends = known & _inside_rim(known.shape)
    for length, count in zip(*(part[::-1] for part in np.unique(lengths, return_counts=True)), strict=True):
        places = np.flatnonzero(ends[: -length - 1] & ends[length + 1 :])
        for left in random.permutation(places)[:count].tolist():
            if not taken[left : left + length + 2].any():
                taken[left : left + length + 2] = True
                held[left + 1 : left + length + 1] = length
    return np.asarray(held * known)


def _like_holes(known: Array, fraction: float, random: np.random.Generator) -> Array:
    missing = ~known
    holes = missing
    if missing.mean() > _FEW_MISSING:
        side = np.ceil(np.sqrt(np.log(_BY_CHANCE) / np.log(np.minimum(missing.mean(), 0.99))))
        holes = ndimage.grey_opening(missing, size=int(side), mode="constant")
    moved = np.roll(holes, random.integers(0, known.shape), (0, 1)) & known & _inside_rim(known.shape)
    in_holes = holes.sum() / missing.sum()
    return np.asarray(moved | scattered(known, fraction * (1 - in_holes), random))
