"""HDF5, and NetCDF-4, which is HDF5 with named dimensions. Each numeric dataset is a variable."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats.attributes import LABELS, as_dates, describe
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.source import NUMERIC_KINDS, RATE_NAMES, Index, Pieces, Source, Variable

_NETCDF_FILL = 15.0 * 2.0**119
# How MATLAB and ISMRMRD store a complex number. h5py knows only its own "r" and "i".
_PARTS = ("real", "imag")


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
            labels = " ".join(_text(node, key) for node in datasets.values() for key in LABELS)
            return [
                self._describe(name, node)
                for name, node in datasets.items()
                if not node.is_scale and name.rpartition("/")[2] not in labels.split()
            ]

    def _describe(self, name: str, dataset: Any) -> Variable:
        check_size(self.path, "values in a chunk", dataset.chunks or (), LOADED_VALUES)
        dimensions = [axis[0].name if len(axis) else axis.label for axis in dataset.dims]
        if dataset.dtype.names:
            dtype = np.result_type(dataset.dtype["real"], np.complex64)
            return Variable(name, dataset.shape, dtype, dimensions=tuple(dimensions))
        holders = (dataset.file, dataset.parent)
        attributes = {
            key: node.attrs[key] for node in holders for key in node.attrs if key.lower() in RATE_NAMES
        }
        attributes |= {key: dataset.attrs[key] for key in dataset.attrs if not key.endswith("_LIST")}
        # What was never written reads as the dataset's fill value. HDF5's default, zero, marks nothing.
        is_netcdf = dataset.dtype.kind == "f" and self.path.suffix.lower().startswith(".nc")
        fill_value = dataset.fillvalue or (_NETCDF_FILL if is_netcdf else None)
        return describe(name, dataset, dimensions, attributes, fill_value)

    def _load(self, name: str) -> Array:
        return self.read(name, ())

    def read(self, name: str, index: Index) -> Array:
        with self.reading(self.path), self._open() as file:
            return from_stored(np.asarray(file[name][index]), self.variables[name].dtype)

    def coordinates(self, dimension: str) -> Array | None:
        with self.reading(self.path), self._open() as file:
            if not _holds_numbers(node := file.get(dimension)) or node.ndim != 1:
                return None
            return as_dates(node[()], _text(node, "units"), _text(node, "calendar"))

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        shutil.copyfile(self.path, target)
        with h5py.File(target, "r+", locking=False) as file:
            for index, values in pieces:
                file[variable.name][index] = to_stored(values, file[variable.name].dtype)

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
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.external or node.is_virtual:
        return False
    if node.dtype.names == _PARTS:
        return all(node.dtype[part].kind == "f" for part in _PARTS)
    return node.dtype.kind in NUMERIC_KINDS


def from_stored(stored: Array, dtype: np.dtype[Any]) -> Array:
    if not stored.dtype.names:
        return stored.astype(dtype, copy=False)
    values = np.empty(stored.shape, dtype)
    values.real, values.imag = stored["real"], stored["imag"]
    return values


def to_stored(values: Array, dtype: np.dtype[Any]) -> Array:
    if not dtype.names:
        return values.astype(dtype, copy=False)
    stored = np.empty(values.shape, dtype)
    stored["real"], stored["imag"] = values.real, values.imag
    return stored


def _text(node: Any, key: str) -> str:
    value = node.attrs.get(key, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
