"""Where k-space was measured: its centre, its calibration region, its lines, and ways to hide some of it."""

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.errors import InputError

Region = tuple[slice, slice]

PATTERNS = ("lines", "points")
# The side of the largest calibration region that is used, of the one that a simulation keeps, and of the
# least from which ESPIRiT finds usable maps.
_LARGEST_CALIBRATION, _KEPT_CALIBRATION, LEAST_CALIBRATION = 32, 24, 6
# Coils and the image's phase move the peak by a few samples. An eighth of a side is no such shift.
_NEAR_CENTRE, _FAR_FROM_CENTRE = 4, 1 / 8
# A line is whole if this fraction of it is measured, from its first point to its last.
_WHOLE = 0.97
# A scan that fills this much of its extent is full: an ellipse fills π/4.
_FULL = 0.75
# Of the points that any coil has. Rounded data have zeros by chance; two frames at random have 0.7.
_SHARED = 0.8
_NEIGHBOURHOOD, _LEAST_MISSING = 9, 0.05
# A simulation's density is half its greatest at this fraction of a side from the centre.
_HALF_DENSITY = 0.1


def _offsets(energy: Array) -> tuple[Array, Array]:
    """The middle of an array, and how far from it the peak is."""
    middle = np.array(energy.shape) // 2
    return middle, np.array(np.unravel_index(energy.argmax(), energy.shape)) - middle


def check_centred(energy: Array, name: str) -> None:
    middle, offsets = _offsets(energy)
    sides = np.array(energy.shape)
    # Where the centre was left out, the peak is on the rim of that hole.
    reach = _FAR_FROM_CENTRE * (1 if energy[tuple(middle)] else 2)
    far = np.abs(offsets) > np.maximum(reach * sides, _NEAR_CENTRE)
    if not far.any():
        return
    if (np.abs(offsets) >= middle - _NEAR_CENTRE)[far].all():
        advice = "apply numpy.fft.fftshift to the axes whose peak is at an end"
    else:
        advice = "pad a partial scan with zeros, name the axes with --axes, or transform it if it is an image"
    raise InputError(
        f"{name} is not centred k-space: its peak is at {tuple((middle + offsets).tolist())}, and the centre "
        f"of its {' × '.join(map(str, sides))} points is {tuple(middle.tolist())}; {advice}"
    )


def check_shared(measured: Array, name: str) -> None:
    """Coils measure at once, so each that works has the same points. Slices and frames need not."""
    counts = measured.sum(axis=(1, 2))
    if counts.any() and counts[counts > 0].mean() < _SHARED * measured.any(axis=0).sum():
        raise InputError(
            f"the {len(counts)} coils of {name} are measured at different points; if they are slices or "
            "frames, say so, as in --axes slices,rows,columns"
        )


def centre_of(energy: Array) -> tuple[int, int]:
    """The zero frequency: the middle, unless the echo is clearly off it. In noise a peak is anywhere."""
    middle, offsets = _offsets(energy)
    is_signal = (np.abs(offsets) <= _FAR_FROM_CENTRE * np.array(energy.shape)).all()
    row, column = (middle + offsets * (is_signal & (np.abs(offsets) > _NEAR_CENTRE))).tolist()
    return row, column


def calibration_region(mask: Array, centre: tuple[int, int]) -> Region:
    """A fully measured rectangle, grown from the centre one side at a time. It may be empty."""
    region = [slice(at, at + int(mask[centre])) for at in centre]
    for _ in range(_LARGEST_CALIBRATION // 2 * int(mask[centre])):
        for axis, before, after in ((0, 1, 0), (1, 1, 0), (0, 0, 1), (1, 0, 1)):
            grown = region.copy()
            grown[axis] = slice(max(region[axis].start - before, 0), region[axis].stop + after)
            if grown[axis].stop <= mask.shape[axis] and mask[tuple(grown)].all():
                region = grown
    return region[0], region[1]


def extent(mask: Array) -> Region:
    """The least rectangle that holds every measurement: without zero padding or a partial scan's far side."""
    rows, columns = ndimage.find_objects(mask.astype(np.int8))[0]
    return rows, columns


def is_complete(mask: Array, centre: tuple[int, int]) -> bool:
    """Whether nothing is missing but for zero padding, which is as wide on one side as on the other."""
    lopsided = (
        abs(part.start + part.stop - 1 - 2 * at) for part, at in zip(extent(mask), centre, strict=True)
    )
    return bool(mask.all() or (mask[extent(mask)].all() and max(lopsided) <= _NEAR_CENTRE))


def readout_axis(mask: Array) -> int | None:
    """The axis along which whole lines were measured, or None for scattered points."""
    for axis in sorted((1, 0), key=lambda axis: mask.any(axis).mean()):
        spans = mask.shape[axis] - mask.argmax(axis) - np.flip(mask, axis).argmax(axis)
        if mask.sum() >= _WHOLE * spans[mask.any(axis)].sum():
            return axis
    return None


def held_out(mask: Array, calibration: Region, fraction: float, random: np.random.Generator) -> Array:
    """Measured lines or points outside the calibration region, as often as their neighbours are missing."""
    free, odds = mask.copy(), np.zeros(mask.shape)
    free[calibration] = False
    missing = ndimage.uniform_filter(1.0 - mask[extent(mask)], _NEIGHBOURHOOD)
    odds[extent(mask)] = np.maximum(missing, _LEAST_MISSING)
    if (axis := readout_axis(mask)) is not None:
        free = mask.any(axis, keepdims=True) & (free == mask).all(axis, keepdims=True)
        odds = odds.mean(axis, keepdims=True)
    held, total = np.zeros(free.shape, bool), np.cumsum(odds[free])
    if count := int(np.ceil(fraction * len(total))):
        # One draw from each of equal strata, so that even a few lines cover low and high frequencies.
        draws = (np.arange(count) + random.random(count)) / count * total[-1]
        held.ravel()[np.flatnonzero(free)[np.searchsorted(total, draws)]] = True
    return np.asarray(held & mask)


def undersampled(mask: Array, centre: tuple[int, int], acceleration: float, pattern: str, seed: int) -> Array:
    """One in `acceleration` of a full scan's lines or points: its centre, and others at random.

    The density falls with the square of the frequency: Lustig, Donoho and Pauly, "Sparse MRI" (2007). Lines
    run along the longer axis, which is the readout of most scans.
    """
    if (filled := mask[extent(mask)].mean()) < _FULL:
        raise InputError(
            f"acceleration is simulated on a full scan, and this one has {filled:.0%} of its points; "
            "reconstruct it as it is"
        )
    offsets = [np.arange(side) - at for side, at in zip(mask.shape, centre, strict=True)]
    units = mask
    if pattern == "lines":
        axis = int(mask.shape[1] >= mask.shape[0])
        units, offsets[axis] = np.asarray(mask.any(axis, keepdims=True)), np.zeros(1, int)
    count = round(units.sum() / acceleration)
    # The centre takes at most half of what is kept.
    side = min(_KEPT_CALIBRATION, count // 2 if pattern == "lines" else int((count / 2) ** 0.5))
    if side < LEAST_CALIBRATION:
        raise InputError(
            f"acceleration {acceleration:g} keeps {count} of the {pattern}: too few to calibrate; lower it"
        )
    rows, columns = np.ix_(*offsets)
    radii = np.hypot(rows / mask.shape[0], columns / mask.shape[1]) / _HALF_DENSITY
    keys = np.random.default_rng(seed).exponential(size=units.shape) * (1 + radii**2)
    keys[np.maximum(np.abs(rows + 0.25), np.abs(columns + 0.25)) < side / 2] = 0
    return np.asarray(mask & (keys <= np.sort(keys[units])[count - 1]))
