"""HDF5, and NetCDF-4, which is HDF5 with named dimensions. Each numeric dataset is a variable."""

import re
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats.attributes import describe
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.source import NUMERIC_KINDS, RATE_NAMES, Index, Pieces, Source, Variable

_NETCDF_FILL = 15.0 * 2.0**119
_TIME_DIMENSION = re.compile(r"(.*[/_])?(t|time)", re.IGNORECASE)


class Hdf5(Source):
    description = "an HDF5 or NetCDF-4 file"
    streams = True

    def _open(self) -> Any:
        return h5py.File(self.path, "r", locking=False)

    def _scan(self) -> Iterable[Variable]:
        with self.path.open("rb") as head:
            if head.read(3) == b"CDF":
                raise InputError(f"{self.path} is NetCDF-3; convert it with `nccopy -k nc4 OLD.nc NEW.nc`")
        with self._open() as file:
            nodes: dict[str, Any] = {}
            file.visititems(nodes.__setitem__)
            datasets = {name: node for name, node in nodes.items() if _holds_numbers(node)}
            # Coordinates, and the bounds of their cells, label the data.
            labels = " ".join(
                _text(node, key) for node in datasets.values() for key in ("coordinates", "bounds")
            )
            return [
                self._describe(name, node)
                for name, node in datasets.items()
                if not node.is_scale and name.rpartition("/")[2] not in labels.split()
            ]

    def _describe(self, name: str, dataset: Any) -> Variable:
        check_size(self.path, "values in a chunk", dataset.chunks or (), LOADED_VALUES)
        holders = (dataset.file, dataset.parent)
        attributes = {
            key: node.attrs[key] for node in holders for key in node.attrs if key.lower() in RATE_NAMES
        }
        attributes |= {key: dataset.attrs[key] for key in dataset.attrs if not key.endswith("_LIST")}
        # What was never written reads as the dataset's fill value. HDF5's default, zero, marks nothing.
        is_netcdf = dataset.dtype.kind == "f" and self.path.suffix.lower().startswith(".nc")
        variable = describe(
            name, dataset, attributes, dataset.fillvalue or (_NETCDF_FILL if is_netcdf else None)
        )
        names = [axis[0].name if len(axis) else axis.label for axis in dataset.dims]
        timed = [place for place, axis in enumerate(names) if _TIME_DIMENSION.fullmatch(axis)]
        if len(names) == 2 and timed and not self.options.layout:
            return replace(variable, layout="rows" if timed[0] else "columns")
        return variable

    def _load(self, name: str) -> Array:
        return self.read(name, ())

    def read(self, name: str, index: Index) -> Array:
        with self.reading(self.path), self._open() as file:
            return np.asarray(file[name][index]).astype(self.variables[name].dtype, copy=False)

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        shutil.copyfile(self.path, target)
        with h5py.File(target, "r+", locking=False) as file:
            for index, values in pieces:
                file[variable.name][index] = values.astype(file[variable.name].dtype, copy=False)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        with h5py.File(target, "w", locking=False) as file:
            dataset = file.create_dataset(variable.name, variable.shape, variable.dtype)
            if variable.sample_rate:
                dataset.attrs["sample_rate"] = variable.sample_rate
            for index, values in pieces:
                dataset[index] = values


def _holds_numbers(node: Any) -> bool:
    """Data that lie in other files are left out, since writing to them would change those files."""
    is_array = isinstance(node, h5py.Dataset) and node.shape is not None
    return is_array and node.dtype.kind in NUMERIC_KINDS and not node.external and not node.is_virtual


def _text(node: Any, key: str) -> str:
    value = node.attrs.get(key, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
