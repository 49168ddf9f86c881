"""A file that says which samples of a recording are known."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats import open_source
from bregflow.files.options import Layout, ReadOptions
from bregflow.files.recording import Recording
from bregflow.files.source import Source, Variable

# A mask is questioned if it keeps less than this share: when what it keeps is blank, and when that lies in
# patches. Patches have runs of the first mean length along some axis, and the second between them along all.
_BLANK_SHARE, _PATCHY_SHARE, _PATCH_RUN, _RUN_BETWEEN = 0.5, 0.25, 1.5, 16
_VALUES_PER_READ = 2**18


@dataclass(frozen=True)
class MaskReader:
    """True, or any number but zero, marks a known sample.

    Attributes:
        places: Where each of the mask's rows belongs, if it leaves out the rows that a table does.
    """

    marks: Recording
    shape: tuple[int, ...]
    places: Array | None = None

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Booleans in the shape of the same slice of the recording."""
        if self.places is None:
            values = self.marks.read(start, stop)
        else:
            whole = np.zeros((self.shape[0], self.marks.shape[-1]))
            whole[self.places] = self.marks.read()
            values = whole[start:stop]
        # Compression leaves the black of a JPEG a little above zero.
        known = values > 127 if self.marks.source.lossy and self.marks.kind == "image" else np.abs(values) > 0
        if known.shape[-1] != self.shape[-1]:
            return np.repeat(known.any(axis=-1, keepdims=True), self.shape[-1], axis=-1)
        return known


def read_mask(path: str | os.PathLike[str], recording: Recording, variable: str | None = None) -> MaskReader:
    """Open a mask that has the recording's shape, or one channel that serves for all."""
    timing = {name: getattr(recording.options, name) for name in ("date_order", "time_zone", "max_gap")}
    source = open_source(Path(path), ReadOptions(variable, missing=("none",), **timing))
    chosen = source.named(variable) if variable else _choose(source, recording)
    options = replace(source.options, variable=chosen.name, layout=_layout(chosen, recording))
    if recording.time_axis is not None and chosen.shape == recording.variable.shape:
        chosen = replace(chosen, dimensions=recording.variable.dimensions)
        options = replace(options, layout=None)
    marks = Recording(source, chosen, options)
    places = recording.source.places
    by_file_row = places is not None and marks.shape[0] == len(places) != recording.shape[0]
    same_extent = by_file_row or marks.shape[:-1] == recording.shape[:-1]
    # Paint programs save a black and white mask in colour, whatever the image that it is for.
    painted = marks.kind == "image" and marks.shape[-1] == 3
    if not same_extent or not (painted or marks.shape[-1] in (1, recording.shape[-1])):
        raise InputError(
            f"the mask {path} has shape {marks.shape} but {recording.path} has {recording.shape}; "
            "it needs one entry for each sample, in one channel or in all"
        )
    return MaskReader(marks, recording.shape, places if by_file_row else None)


def looks_inverted(mask: MaskReader, recording: Recording) -> float | None:
    """The share that the mask keeps, if that looks like the damage and the rest like good samples."""
    extent, kept, changes = recording.shape[:-1], 0, np.zeros(len(recording.shape) - 1)
    # For the samples that are masked and those that are kept, the least and the greatest of each channel.
    lows, highs = np.full((2, recording.shape[-1]), np.inf), np.full((2, recording.shape[-1]), -np.inf)
    step, axes = max(_VALUES_PER_READ // math.prod(recording.shape[1:]), 2), tuple(range(len(extent)))
    for start in range(0, extent[0], step):
        known, values = (source.read(start, min(start + step, extent[0])) for source in (mask, recording))
        kept, changes = kept + int(known.sum()), changes + [np.diff(known, axis=axis).sum() for axis in axes]
        for side in (0, 1):
            where = (known == side) & np.isfinite(values)
            lows[side] = np.minimum(lows[side], values.min(axes, where=where, initial=np.inf))
            highs[side] = np.maximum(highs[side], values.max(axes, where=where, initial=-np.inf))
    total, (masked_vary, kept_vary) = math.prod(recording.shape), map(any, highs > lows)
    runs = np.maximum(changes / 2, 1)
    patchy = kept >= _PATCH_RUN * runs.min() and total - kept >= _RUN_BETWEEN * runs.max()
    limit = _PATCHY_SHARE * patchy if kept_vary else _BLANK_SHARE
    return kept / total if masked_vary and 0 < kept < limit * total else None


def _choose(source: Source, recording: Recording) -> Variable:
    variables = list(source.variables.values())
    named = [variable for variable in variables if variable.name.lower() in ("mask", "known")]
    fitting = [variable for variable in variables if recording.shape[0] in variable.shape]
    logical = [variable for variable in fitting if variable.dtype.kind == "b"]
    return source.only(
        named or logical or fitting or variables, "the mask", "the name 'mask' for it in the file"
    )


def _layout(variable: Variable, recording: Recording) -> Layout:
    if recording.kind == "image":
        return "image"
    if len(variable.shape) == 2 and variable.shape[0] == variable.shape[1]:
        return recording.options.layout or "columns"
    return "rows" if len(variable.shape) == 2 and variable.shape[1] == recording.shape[0] else "columns"
