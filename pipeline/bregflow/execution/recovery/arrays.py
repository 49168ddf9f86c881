"""A signal or a mask that is given as an array, made to look like one from a file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files import MaskReader, ReadOptions, Recording
from bregflow.files.source import NUMERIC_KINDS, Pieces, Source, Variable


class _HeldArray(Source):
    description = "an array"

    def __init__(self, given: Any, role: str, options: ReadOptions) -> None:
        try:
            values = np.asarray(given)
            values = values if values.dtype.kind in NUMERIC_KINDS else values.astype(np.float64)
            if np.asarray(given).dtype.kind in "mM":
                raise TypeError("it holds times")
        except (TypeError, ValueError) as error:
            raise InputError(f"{role} must be a path or an array of numbers: {error}") from None
        if np.ma.is_masked(given):
            values = np.where(given.mask, np.nan, values)
        self._values = values
        super().__init__(Path(role), options)

    def _scan(self) -> Iterable[Variable]:
        return [Variable("data", self._values.shape, self._values.dtype)]

    def _load(self, name: str) -> Array:
        return self._values

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        raise TypeError("an array has no file format of its own")

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        raise TypeError("an array has no file format of its own")


def recording_of(
    given: Any, options: ReadOptions, role: str = "the signal", dimensions: tuple[str, ...] = ()
) -> Recording:
    """`dimensions` name the axes of an array that does not, as xarray's does."""
    source = _HeldArray(given, role, options)
    dimensions = dimensions or tuple(map(str, getattr(given, "dims", ())))
    return Recording(source, replace(source.variables["data"], dimensions=dimensions), options)


def mask_of(given: Any, recording: Recording) -> MaskReader:
    shape = _HeldArray(given, "the mask", ReadOptions()).variables["data"].shape
    extent = recording.shape[:-1]
    dimensions: tuple[str, ...] = ()
    if shape == recording.variable.shape:
        options, dimensions = replace(recording.options, missing=()), recording.variable.dimensions
    elif shape in (extent, (*extent, 1), recording.shape):
        options = ReadOptions(layout="image" if recording.kind == "image" else "columns")
    else:
        raise InputError(
            f"the mask has shape {shape} but the signal has {recording.variable.shape}; "
            "it needs one entry for each sample, in one channel or in all"
        )
    return MaskReader(recording_of(given, options, "the mask", dimensions), recording.shape)


def shaped_like_input(recording: Recording, values: Array) -> Array:
    """`values`, with the axes of the array that was given and in floating point, whatever that held."""
    original = recording.source.read(recording.variable.name, ())
    wide = original if original.dtype.kind in "fc" else original.astype(np.float64)
    return recording_of(wide, recording.options, dimensions=recording.variable.dimensions).merge(0, values)[1]
