"""What the axes of a scan are. Each has one of these names, or is spare: of length 1 and with no name."""

from collections.abc import Sequence

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError

Axes = tuple[str, ...]

ORDER = ("slices", "coils", "rows", "columns")
# A third axis of k-space, measured in full. Its inverse transform gives the slices.
READOUT = "readout"
_BART_COILS, _BART_MAPS, _BART_SLICES = 3, 4, 13
# Up to so many coils may outnumber the rows or columns, if there are at least so many of those.
_MANY_COILS, _FEW_ROWS = 32, 16


def named(given: str | Sequence[str], shape: tuple[int, ...], name: str) -> Axes:
    """From a name for each axis, or for each that is longer than 1."""
    words = [str(word).strip().lower() for word in (given.split(",") if isinstance(given, str) else given)]
    meant = ["slices" if word == READOUT else word for word in words]
    if not {"rows", "columns"} <= set(meant) <= set(ORDER) or len(set(meant)) < len(meant):
        raise InputError(
            f"axes is {given!r}, but must list rows and columns, and may list coils and either slices or "
            "readout, once each and with commas between"
        )
    if len(words) not in (len(shape), len(_long(shape))):
        raise InputError(f"axes names {len(words)} axes, but {name} has shape {shape}")
    return tuple(words) if len(words) == len(shape) else _spread(words, shape)


def guessed(shape: tuple[int, ...], name: str) -> Axes:
    """Python's order, or else MATLAB's for one slice."""
    if _is_in_order(shape):
        return ORDER[-len(shape) :]
    long = _long(shape)
    if _is_in_order(long):
        return _spread(ORDER[-len(long) :], shape)
    if len(long) == 3 and long[2] < min(long[:2]):
        return _spread(("rows", "columns", "coils"), shape)
    raise InputError(
        f"{name} has shape {shape}, which does not show where the rows and columns of k-space are; name its "
        "axes, as in --axes rows,columns,coils,slices"
    )


def of_bart(shape: tuple[int, ...], name: str) -> Axes:
    """Three axes of k-space and then the coils. Any one more is taken for slices."""
    spatial = _long(shape[:_BART_COILS])
    others = [place for place, side in enumerate(shape) if place > _BART_COILS and side > 1]
    if _BART_MAPS in others:
        raise InputError(f"{name} has {shape[_BART_MAPS]} sets of maps, and one is used; run ecalib with -m1")
    if len(spatial) < 2 or len(spatial) + len(others) > 3:
        raise InputError(f"{name} has dimensions {_long(shape)}, and is not one Cartesian slice or volume")
    axes = [*_spread((READOUT, "rows", "columns")[-len(spatial) :], shape[:_BART_COILS]), "coils"]
    return (*axes[: len(shape)], *_spread(["slices"], shape[len(axes) :]))


def for_bart(slices: bool) -> Axes:
    return ("rows", "columns", *[""] * (_BART_SLICES - 2), "slices") if slices else ("rows", "columns")


def _long(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(side for side in shape if side > 1)


def _spread(words: Sequence[str], shape: tuple[int, ...]) -> Axes:
    remaining = iter(words)
    return tuple(next(remaining) if side > 1 else "" for side in shape)


def _is_in_order(shape: tuple[int, ...]) -> bool:
    if not 2 <= len(shape) <= len(ORDER) or (side := min(shape[-2:])) < 2:
        return False
    return len(shape) == 2 or shape[-3] <= max(side, _MANY_COILS * (side >= _FEW_ROWS))


def _places(axes: Axes) -> list[int]:
    """Where each named axis is in ORDER."""
    return [ORDER.index("slices" if axis == READOUT else axis) for axis in axes if axis]


def to_order(values: Array, axes: Axes) -> Array:
    """With the four axes of ORDER."""
    places, kept = _places(axes), values[tuple(slice(None) if axis else 0 for axis in axes)]
    return np.moveaxis(
        np.expand_dims(kept, tuple(range(len(places), len(ORDER)))), range(len(places)), places
    )


def from_order(values: Array, axes: Axes) -> Array:
    places = _places(axes)
    kept = np.moveaxis(values, places, range(len(places))).squeeze(tuple(range(len(places), len(ORDER))))
    return kept[tuple(slice(None) if axis else None for axis in axes)]
