"""MATLAB v7.3, which is HDF5 with every array's axes reversed."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bregflow.files.formats.hdf5 import from_stored, to_stored
from bregflow.files.formats.matlab_versions import NUMERIC_CLASSES
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.source import Variable


@dataclass(frozen=True)
class Version73:
    path: Path

    def scan(self) -> Iterator[Variable]:
        with h5py.File(self.path, "r", locking=False) as file:
            yield from _walk(file, "")

    def load(self, name: str) -> Any:
        with h5py.File(self.path, "r", locking=False) as file:
            node = file[name.replace(".", "/")]
            if isinstance(node, h5py.Dataset):
                return from_stored(node[()], _dtype(node)).T
            from scipy import sparse

            shape = _sparse_shape(node)
            if "data" not in node:
                return sparse.csc_array(shape)
            check_size(self.path, "non-zeros", node["data"].shape, LOADED_VALUES)
            rows, starts = (node[key][()].astype(np.int64) for key in ("ir", "jc"))
            return sparse.csc_array((from_stored(node["data"][()], _dtype(node)), rows, starts), shape=shape)

    def replace(self, name: str, value: Any, target: Path) -> None:
        shutil.copyfile(self.path, target)
        with h5py.File(target, "r+", locking=False) as file:
            node = file[name.replace(".", "/")]
            if isinstance(node, h5py.Dataset):
                node[...] = to_stored(value.T, node.dtype)
                return
            data = to_stored(value.data, node["data"].dtype) if "data" in node else value.data
            node.clear()
            node.update(data=data, ir=value.indices.astype(np.uint64), jc=value.indptr.astype(np.uint64))


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _walk(group: Any, prefix: str) -> Iterator[Variable]:
    for key, node in group.items():
        if key.startswith("#") or node.attrs.get("MATLAB_empty"):
            continue
        if _class(node) == "struct":
            yield from _walk(node, f"{prefix}{key}.")
        elif _class(node) in NUMERIC_CLASSES:
            is_sparse = "MATLAB_sparse" in node.attrs
            shape = _sparse_shape(node) if is_sparse else node.shape[::-1]
            yield Variable(prefix + key, shape, _dtype(node), sparse=is_sparse)


def _sparse_shape(group: Any) -> tuple[int, int]:
    return int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1


def _dtype(node: Any) -> np.dtype[Any]:
    data = node if isinstance(node, h5py.Dataset) else node.get("data")
    real = NUMERIC_CLASSES[_class(node)]
    is_complex = data is not None and (data.dtype.names or data.dtype.kind == "c")
    return np.result_type(real, np.complex64) if is_complex else real
