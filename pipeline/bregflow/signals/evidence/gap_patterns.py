"""Which samples a fold hides, so that their error is like that in the real gaps.

Real gaps are drawn, more often the longer they are and the rougher the signal is around them, since those few
carry most of the error. Each gets a twin of its shape nearby. A hidden sample's weight is the number of
missing samples that it stands for, which undoes the preference: Horvitz and Thompson, "A generalization of
sampling without replacement from a finite universe" (1952).
"""

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.signals.gaps import depths, runs

# A gap is imitated up to this fraction of the excerpt's side, which leaves context around it.
LONGEST_FRACTION = 1 / 4
# The rim of an excerpt lacks context that the same samples have in the whole signal.
RIM_FRACTION = 1 / 16
# A longer gap at an end is probably a part of one that the excerpt cuts, and is not imitated.
LONGEST_AT_AN_END = 16
# No place is tested more than this many times as often as the average, or the twins would crowd each other.
_MOST_PREFERRED = 4
# A twin keeps this fraction of its gap's distance from other gaps, up to this many times its length.
_CLEARANCE, _WIDEST_CLEARANCE = 1 / 3, 8
# Where there is no room near its gap, a twin goes this many times as far, and counts this much as a near one.
_FARTHER, _FAR_WEIGHT, _RINGS, _TRIES = 4, 1 / 8, 5, 48
# Below this fraction of missing pixels, any patch of this many is a hole. Above it, a hole is a square or a
# stroke that chance makes this seldom.
_FEW_MISSING, _SMALLEST_HOLE, _BY_CHANCE = 0.15, 12, 1e-5
# The number of places that are tried for the holes' twin, and the side over which scatter is averaged.
_SHIFTS, _NEIGHBOURHOOD = 8, 17


def like_gaps(
    known: Array,
    fraction: float,
    random: np.random.Generator,
    rough: Array | None = None,
    every_gap: bool = False,
) -> Array:
    """Weights for about `fraction` of the known samples, in the pattern of the missing ones.

    With `every_gap`, even a gap of a series that is too long for a twin gets one, as long as there is room
    for.
    """
    if known.all() or not known.any():
        return scattered(known, fraction, random)
    rough = np.zeros(known.shape) if rough is None else rough
    if known.ndim == 1:
        return _like_series_gaps(known, fraction, random, rough, every_gap)
    held = _like_image_gaps(known, fraction, random, rough)
    return held if held.any() else scattered(known, fraction, random)


def scattered(known: Array, fraction: float, random: np.random.Generator) -> Array:
    inside = np.zeros(known.shape, bool)
    inside[tuple(slice(int(n * RIM_FRACTION), n - int(n * RIM_FRACTION)) for n in known.shape)] = True
    return np.asarray(known & inside & (random.random(known.shape) < fraction))


def hidden_alike(companions: Array, known: Array, held: Array, random: np.random.Generator) -> Array:
    """The other channels, hidden in as many of the twins as they are missing in the real gaps."""
    present = np.isfinite(companions)
    if known.all() or not held.any():
        return companions
    spared = present[~known].mean(axis=0) / np.maximum(present[known].mean(axis=0), 1e-9)
    twins, count = ndimage.label(held | ~known if known.ndim == 1 else held)
    return np.where(
        held[..., None] & (random.random(count + 1)[twins][..., None] >= spared), np.nan, companions
    )


def _relative(values: Array, weights: Array) -> Array:
    mean = np.average(values, weights=weights)
    return values / mean if mean > 0 else np.ones(values.shape)


def _like_series_gaps(
    known: Array, fraction: float, random: np.random.Generator, rough: Array, every_gap: bool = False
) -> Array:
    (starts, stops), n = runs(~known).T, len(known)
    sizes, at_an_end, longest = (
        stops - starts,
        (starts == 0) | (stops == n),
        max(int(n * LONGEST_FRACTION), 1),
    )
    # A gap at an end is filled from one side only.
    lengths = np.minimum(np.where(at_an_end, 2 * sizes + 1, sizes), longest)
    between = np.r_[n, starts[1:] - stops[:-1], n]
    clearances = np.minimum(np.minimum(between[:-1], between[1:]) * _CLEARANCE, _WIDEST_CLEARANCE * lengths)
    testable = sizes <= np.where(at_an_end, LONGEST_AT_AN_END, longest)
    sizes = sizes * testable if testable.any() and not every_gap else sizes

    around = np.clip([starts - lengths - 4, stops + lengths + 4], 0, n)
    energy, count = (np.diff(np.r_[0, np.cumsum(v)][around], axis=0)[0] for v in (rough, known))
    preference = sizes * (1 + _relative(lengths, sizes) + _relative(energy / count, sizes))
    expected = preference * max(fraction * n / (preference @ lengths), 1 / preference.sum())
    expected = np.minimum(expected, max(_MOST_PREFERRED * expected.mean(), 1.0 * (lengths.max() > 8)))
    drawn = np.diff(np.floor(np.r_[0, np.cumsum(expected)] + random.random())).astype(int)
    gaps = random.permutation(np.repeat(np.arange(len(sizes)), drawn))
    gaps = gaps[np.argsort(-lengths[gaps], kind="stable")]

    wanted = np.array([starts[gaps], lengths[gaps], clearances[gaps]], np.int64)
    places, nearness = _place(np.append(0, np.cumsum(known)), wanted, int(random.integers(2**31)))
    gaps, places, nearness = (values[nearness > 0] for values in (gaps, places, nearness))
    shares = nearness / np.bincount(gaps, nearness)[gaps] * sizes[gaps] / np.minimum(expected[gaps], 1)
    weights = np.zeros(n)
    for place, length, share in zip(places.tolist(), lengths[gaps].tolist(), shares.tolist(), strict=True):
        weights[place : place + length] = share / np.count_nonzero(known[place : place + length])
    if not weights.any():  # the pattern leaves no room for itself, as when every second sample is missing
        chosen = random.choice(np.flatnonzero(known), max(int(fraction * known.sum()), 1), replace=False)
        weights[chosen] = sizes.sum() / len(chosen)
    return np.asarray(weights * known)


@kernel
def _place(counts: Array, wanted: Array, seed: int) -> tuple[Array, Array]:
    """A start for each twin, and how much it counts: 0 if it found no room.

    `counts` has the number of known samples before each place. A twin lies between two known samples, so it
    has exactly its length and joins no other gap.
    """
    n, state = len(counts) - 1, seed
    taken = np.zeros(n, np.bool_)
    places, nearness = np.zeros(wanted.shape[1], np.int64), np.zeros(wanted.shape[1])
    for twin in range(len(places)):
        start, length, clearance = wanted[0, twin], wanted[1, twin], wanted[2, twin]
        for attempt in range(_RINGS * _TRIES):
            ring = attempt // _TRIES
            reach, margin = (2 * (clearance + length) + 6) * _FARTHER**ring, max(clearance >> (ring // 2), 1)
            first, last = max(start - reach, margin), min(start + reach, n - length - margin)
            state = (state * 48271 + 1) % 2147483647  # Lehmer's generator
            place = first + state % max(last - first + 1, 1)
            end = place + length
            if (
                place <= last
                and counts[place] - counts[place - margin] == margin == counts[end + margin] - counts[end]
                and counts[end] > counts[place]
                and not taken[place - margin : end + margin].any()
            ):
                taken[place:end], places[twin], nearness[twin] = True, place, _FAR_WEIGHT**ring
                break
    return places, nearness


def _like_image_gaps(known: Array, fraction: float, random: np.random.Generator, rough: Array) -> Array:
    """Whole rows and columns are imitated as the gaps of a series, and holes and scatter each as such."""
    weights, rest = np.zeros(known.shape), ~known
    for across in (0, 1):
        if not (lines := np.asarray(known.any(axis=across))).all():
            per_line = _like_series_gaps(lines, fraction, random, rough.sum(axis=across))
            weights += np.expand_dims(per_line, across) * known
            rest &= np.expand_dims(lines, across)
    if (holes := _holes(rest)).any():
        weights += _like_holes(holes, known, fraction, random)
    if (scatter := rest & ~holes).any():
        seen, density, energy = (
            ndimage.uniform_filter(1.0 * values, _NEIGHBOURHOOD).clip(1e-12)
            for values in (known, scatter, rough)
        )
        stands_for = density / seen
        preference = _relative(stands_for * (1 + _relative(energy / seen, scatter)), known)
        chance = fraction * scatter.sum() / np.sum(~known) * np.minimum(preference, _MOST_PREFERRED)
        weights += (known & (random.random(known.shape) < chance)) * stands_for / chance
    return weights


def _holes(missing: Array) -> Array:
    if missing.mean() < _FEW_MISSING:
        patches, _ = ndimage.label(missing, np.ones((3, 3)))
        return np.asarray(missing & (np.bincount(patches.ravel())[patches] >= _SMALLEST_HOLE))
    count = int(np.ceil(np.log(_BY_CHANCE) / np.log(min(missing.mean(), 0.99))))
    side = int(np.ceil(np.sqrt(count)))
    shapes = (side, side), (1, count), (count, 1)
    return np.asarray(
        np.any([ndimage.grey_opening(missing, size=s, mode="constant") for s in shapes], axis=0)
    )


def _like_holes(holes: Array, known: Array, fraction: float, random: np.random.Generator) -> Array:
    """The holes, moved a little, to where they touch themselves least. Of many, only some."""
    thickness, apart = 2 * depths(holes).max(), ~ndimage.maximum_filter(holes, 7)
    steps = random.uniform(thickness + 4, 2 * thickness + 12, _SHIFTS) * np.exp(
        2j * np.pi * random.random(_SHIFTS)
    )
    copies = (ndimage.shift(holes, (round(step.real), round(step.imag)), order=0) for step in steps)
    moved = max(copies, key=lambda copy: np.sum(copy & apart))
    patches, count = ndimage.label(moved)
    kept = np.append(False, random.permutation(count) < count * 2 * fraction / max(moved.mean(), 1e-9))
    held = kept[patches] & known
    return np.asarray(held * holes.sum() / max(held.sum(), 1))
