"""A Zarr array, or a group of them, in format 2 or 3, on a local disk."""

import math
import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from bregflow.arrays import Array
from bregflow.files.formats.attributes import LABELS, as_dates, describe
from bregflow.files.source import NUMERIC_KINDS, Index, Pieces, Source, Variable

# Chunks of about 2 MB in double precision: large enough that a file for each costs little.
_CHUNK_VALUES = 2**18


class Zarr(Source):
    description = "a Zarr store"
    streams = True

    def _scan(self) -> Iterable[Variable]:
        root = zarr.open(self.path, mode="r")
        self._is_group = isinstance(root, zarr.Group)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Zarr warns of each stray file, such as .DS_Store.
            members = root.members(max_depth=None) if isinstance(root, zarr.Group) else [("data", root)]
        self._arrays = {name: node for name, node in sorted(members) if isinstance(node, zarr.Array)}
        labels = " ".join(str(array.attrs.get(key, "")) for array in self._arrays.values() for key in LABELS)
        return [
            _describe(name, array, {**root.attrs, **array.attrs})
            for name, array in self._arrays.items()
            if array.dtype.kind in NUMERIC_KINDS
            and not (self._is_group and (_is_coordinate(array) or array.basename in labels.split()))
        ]

    def _load(self, name: str) -> Array:
        return self.read(name, ())

    def read(self, name: str, index: Index) -> Array:
        with self.reading(self.path):
            return np.asarray(self._arrays[name][index]).astype(self.variables[name].dtype, copy=False)

    def coordinates(self, dimension: str) -> Array | None:
        if (array := self._arrays.get(dimension)) is None or array.ndim != 1:
            return None
        units, calendar = (str(array.attrs.get(key, "")) for key in ("units", "calendar"))
        with self.reading(self.path):
            return as_dates(np.asarray(array[:]), units, calendar)

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        shutil.copytree(self.path, target, copy_function=shutil.copyfile)
        for folder in (target, *target.rglob("*/")):
            folder.chmod(folder.stat().st_mode | 0o700)  # The input may be read-only.
        array = zarr.open_array(target, path=variable.name if self._is_group else "", mode="r+")
        for index, values in pieces:
            array[index] = values.astype(array.dtype, copy=False)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        length, *rest = variable.shape
        array = zarr.create_array(
            target,
            shape=variable.shape,
            dtype=variable.dtype,
            chunks=(max(1, min(length, _CHUNK_VALUES // math.prod(rest))), *rest),
            attributes={"sample_rate": variable.sample_rate} if variable.sample_rate else {},
        )
        for index, values in pieces:
            array[index] = values


def _dimensions(array: Any) -> list[str | None]:
    return list(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _is_coordinate(array: Any) -> bool:
    """Whether xarray wrote the array to label an axis."""
    return _dimensions(array) == [array.basename]


def _describe(name: str, array: Any, attributes: dict[str, Any]) -> Variable:
    # In format 2, xarray keeps `_FillValue` as Zarr's own fill value.
    fill_value = array.metadata.fill_value if "_ARRAY_DIMENSIONS" in attributes else None
    return describe(name, array, _dimensions(array), attributes, fill_value)
