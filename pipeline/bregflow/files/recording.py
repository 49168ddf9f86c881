"""A series or an image in a file, read in slices of float64 whatever the format."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats import open_source
from bregflow.files.limits import LOADED_VALUES, STREAMED_VALUES, check_size
from bregflow.files.no_data import far_markers, spelt
from bregflow.files.options import Layout, ReadOptions
from bregflow.files.source import Index, Source, Variable, listing, pick_columns
from bregflow.wording import counted

# A matrix this thin, or this many times longer than wide, is a series; one this square is an image.
_THIN, _SERIES_ASPECT, _IMAGE_ASPECT = 8, 16, 4
_COLOURS = 4
# How many values at the start of an array are searched for a marker such as -9999.
_SEARCHED = 2**16
_TIME_NAMES = ("t", "time", "times")
# A grid of more points, each a series with its own choice of method, would take hours.
_GRID_POINTS = 2**14
# Months differ by a tenth. A step this many times the shortest leaves one out.
_UNEVEN = 1.5


class Recording:
    """A series of shape (samples, channels), or an image of shape (rows, columns, channels).

    Attributes:
        sample_rate: In hertz, where the file gives it.
        value_range: What the format can hold, in the units of `read`; None for floating-point formats.
        channels: A name for each channel. A complex channel counts as two; transparency as none.
        streams: Whether a slice is read without loading the rest.
        time_axis: The stored axis that is taken as the time for its name. The others are then channels.
    """

    def __init__(self, source: Source, variable: Variable, options: ReadOptions) -> None:
        limit = STREAMED_VALUES if source.streams else LOADED_VALUES
        check_size(source.path, "values", variable.shape, limit)
        self.source = source
        self.variable = replace(source.select(variable.name), dimensions=variable.dimensions)
        self.time_axis = None if options.layout else self.variable.time_axis
        self.path, self.options, self.streams = source.path, options, source.streams
        layout = self.variable.layout or options.layout or self._guess_layout()
        self._arrange(layout)
        self._layout = layout
        self.kind: Literal["series", "image"] = "image" if layout == "image" else "series"
        self.sample_rate = source.sample_rate(self.variable) if self.kind == "series" else None
        ends = [end * self.variable.scale + self.variable.offset for end in self.variable.limits or ()]
        self.value_range = (min(ends), max(ends)) if ends else None
        declared = (mark * self.variable.quantum for mark in options.missing_numbers)
        self._coding = replace(self.variable, no_data=(*self.variable.no_data, *declared))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """How a file was read, and what had to be assumed. An array in memory has none."""
        return tuple(self._summary()) if self.path.suffix or self.path.is_dir() else ()

    @cached_property
    def dates(self) -> Array | None:
        """Of each sample, in seconds since 1970, if the file has them."""
        if self._times is None or self._times.dtype.kind != "M":
            return self.source.dates
        return np.asarray((self._times - np.datetime64(0, "s")) / np.timedelta64(1, "s"))

    @cached_property
    def _times(self) -> Array | None:
        if self.time_axis is None:
            return None
        times = self.source.coordinates(self.variable.dimensions[self.time_axis])
        fits = times is not None and len(times) == self.shape[0] and times.dtype.kind in "iufmM"
        return times if fits else None

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Samples, or rows of an image, from `start` up to `stop`. Missing ones are NaN."""
        stored = self.source.read(self.variable.name, self._index(start, stop))
        return np.ascontiguousarray(self._coding.decode(self._gather(self._view(stored))))

    def merge(self, start: int, values: Array) -> tuple[Index, Array]:
        """The stored numbers from `start` on, changed only where `values` differs from what is read."""
        index = self._index(start, start + len(values))
        stored = np.array(self.source.read(self.variable.name, index))
        view = self._view(stored)
        samples = self._gather(view)
        known = self._coding.decode(samples)
        finite = np.isfinite(values)
        changed = finite & (values != known)
        samples[changed] = self._coding.encode(values[changed], samples.dtype)
        if self.variable.limits is None:
            samples[~finite & ~np.isnan(known)] = np.nan
        view[self._picked] = samples.view(view.dtype)
        return index, stored

    def _index(self, start: int, stop: int | None) -> Index:
        return (*(slice(None),) * self._axes[0], slice(start, stop))

    def _view(self, stored: Array) -> Array:
        """The same memory with time or rows first and channels last."""
        spare = tuple(axis for axis in range(stored.ndim) if axis not in self._axes)
        view = stored.transpose(self._axes + spare).squeeze(tuple(range(len(self._axes), stored.ndim)))
        return view if view.ndim >= len(self.shape) else view[..., np.newaxis]

    def _gather(self, view: Array) -> Array:
        samples = np.ascontiguousarray(view[self._picked])
        return samples.view(samples.real.dtype)

    def _long_axes(self) -> tuple[int, ...]:
        """The axes that count: beyond a matrix, those of length 1 are only wrapping."""
        shape = self.variable.shape
        if len(shape) <= 2 or self.variable.layout:
            return tuple(range(len(shape)))
        return tuple(axis for axis, length in enumerate(shape) if length > 1) or (0,)

    def _guess_layout(self) -> Layout:
        lengths = [self.variable.shape[axis] for axis in self._long_axes()]
        if self.time_axis is not None:
            return "columns"
        if len(lengths) != 2:
            return "columns" if len(lengths) < 2 else "image"
        short, long = sorted(lengths)
        is_grid = self.source.is_table and short > 1 and long < _SERIES_ASPECT * short
        if is_grid and _has_unlike_columns(self.source.read(self.variable.name, ())):
            return "columns"
        if short <= _THIN or long >= _SERIES_ASPECT * short:
            return "columns" if lengths[0] == long else "rows"
        if long <= _IMAGE_ASPECT * short:
            return "image"
        raise InputError(
            f"{self.path}: {self.variable} could be a series or an image; say which with --layout columns "
            "(a channel in each column), --layout rows or --layout image"
        )

    def _arrange(self, layout: Layout) -> None:
        variable, axes = self.variable, self._long_axes()
        extent = 2 if layout == "image" else 1
        if self.time_axis is not None:
            axes = (self.time_axis, *(axis for axis in axes if axis != self.time_axis))
        elif (
            len(axes) == 3
            and not variable.layout
            and variable.shape[axes[0]] <= _COLOURS < variable.shape[axes[2]]
        ):
            axes = (*axes[1:], axes[0])
        self._axes = axes[::-1] if layout == "rows" else axes
        lengths = [variable.shape[axis] for axis in self._axes]
        if not variable.size or (self.time_axis is None and len(axes) not in (extent, extent + 1)):
            wanted = "an image" if layout == "image" else "a series"
            raise InputError(f"{self.path}: {variable} does not have the shape of {wanted}")
        self._grid = lengths[extent:] or [1]
        count = math.prod(self._grid) - variable.alpha
        picked: Sequence[int] = range(count)
        if self.options.column and not self.source.is_table:
            picked = pick_columns(self.path, self.options.column, count)
        elif len(self._grid) > 1 and count > _GRID_POINTS:
            raise InputError(
                f"{self.path}: {variable} has a series at each of {count:,} points, and the limit is "
                f"{_GRID_POINTS:,}; cut out a region, or one time to fill as an image"
            )
        self._picked: tuple[Any, ...] = (..., *np.unravel_index(np.array(picked, int), self._grid))
        named = variable.channels if len(variable.channels) == count else range(1, count + 1)
        parts = (" real", " imaginary") if variable.dtype.kind == "c" else ("",)
        self.channels = tuple(f"{named[place]}{part}" for place in picked for part in parts)
        self.shape = (*lengths[:extent], len(self.channels))

    def _summary(self) -> Iterator[str]:
        """How the samples were found in the file, with the option that changes each choice."""
        source, variable = self.source, self.variable
        what = f"{variable.name} in {self.path}" if len(source.variables) > 1 else self.path
        channels = counted(len(self.channels), "channel") + f" ({listing(self.channels)})" * bool(
            variable.channels
        )
        if self.kind == "image":
            form = f"an image of {self.shape[0]:,} × {self.shape[1]:,} pixels in {channels}"
        elif self._layout == "rows":
            form = f"{channels}, one in each row, of {counted(self.shape[0], 'sample')}"
        else:
            form = f"{counted(self.shape[0], 'row' if source.is_table else 'sample')} of {channels}"
        rate = f" at {self.sample_rate:g} Hz" if self.sample_rate and not source.is_table else ""
        options = ["--variable picks another array"] * (len(source.variables) > 1) + [
            "--column picks channels"
        ]
        if source.is_table or (not variable.layout and len(variable.shape) > 1):
            options.append("--layout columns, rows or image changes the arrangement")
        yield f"{what} is read as {form}{rate} ({'; '.join(options)})"
        yield from source.notes
        if self.time_axis is not None:
            yield from self._time_notes(variable.dimensions[self.time_axis])
        if source.is_table or variable.sample_rate or not self.options.finds_markers:
            return
        head = source.read(variable.name, self._index(0, -(-_SEARCHED // math.prod(self.shape[1:]))))
        samples = self._gather(self._view(head))
        for mark in map(spelt, far_markers(samples[~self._coding.is_no_data(samples)])):
            yield f"{mark} lies far outside the rest; if it marks a missing sample, give --missing {mark}"

    def _time_notes(self, dimension: str) -> Iterator[str]:
        grid = f", and each of its {' × '.join(map(str, self._grid))} points is a channel"
        yield f"the time is the dimension {dimension.rpartition('/')[2]}{grid * (len(self._grid) > 1)}"
        if self._times is None:
            return
        steps = np.abs(np.diff(self._times.astype(np.float64)))
        if steps.max() > _UNEVEN * steps.min():
            yield (
                f"its steps are uneven, the longest being after sample {steps.argmax():,}, but are taken as "
                "even; to fill absent times, put them in first, as xarray's `resample(...).asfreq()` does"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return open_recording, (self.path.absolute(), self.options)


def _has_unlike_columns(values: Array) -> bool:
    """Whether the columns of a grid of numbers are separate series, as those of an image are not.

    They are if values change far more along a row than down a column, or if they change somewhat more and
    neighbouring columns are hardly more alike than distant ones.
    """

    def change(first: Array, second: Array) -> float:
        differences = np.abs(first - second)
        return float(np.nansum(differences) / max(1, np.isfinite(differences).sum()))

    down, across = change(values[1:], values[:-1]), change(values[:, 1:], values[:, :-1])
    distant = change(values, np.roll(values, values.shape[1] // 2, axis=1))
    return across > 5 * down or (across > 2 * down and across > distant / 2)


def open_recording(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Recording:
    """Open a sound, a table, an image or an array. A recording pickles as its path and options."""
    options = options or ReadOptions()
    if options.layout not in (None, *get_args(Layout)):
        raise InputError(f"the layout {options.layout!r} is not one of {', '.join(get_args(Layout))}")
    source = open_source(Path(path), options)
    if options.variable is not None:
        return Recording(source, source.named(options.variable), options)
    candidates = list(source.variables.values())
    if len(candidates) > 1:
        arrays = [variable for variable in candidates if variable.size > 1]
        signals = [variable for variable in arrays if variable.name.lower() not in (*_TIME_NAMES, "mask")]
        candidates = signals or arrays
    return Recording(source, source.only(candidates, "the recording", "--variable"), options)
