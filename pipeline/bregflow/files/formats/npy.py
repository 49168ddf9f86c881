"""NumPy's .npy, streamed through a memory map that lasts for one slice, so that memory stays flat."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.limits import STREAMED_VALUES, check_size
from bregflow.files.source import NUMERIC_KINDS, Index, Pieces, Source, Variable


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type."""
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)


def write_pieces(file: IO[bytes], variable: Variable, pieces: Pieces) -> None:
    """Write pieces that follow the first axis."""
    header = {
        "descr": npy_format.dtype_to_descr(variable.dtype),
        "fortran_order": False,
        "shape": variable.shape,
    }
    npy_format.write_array_header_1_0(file, header)
    for _, values in pieces:
        file.write(values.tobytes())


class Npy(Source):
    description = "a .npy file"
    streams = True

    def _scan(self) -> Iterable[Variable]:
        with self.path.open("rb") as file:
            shape, _, dtype = read_header(file)
            present = self.path.stat().st_size - file.tell()
        if dtype.hasobject:
            raise InputError(
                f"{self.path} holds pickled objects, which are never loaded; save a numeric array"
            )
        if dtype.kind not in NUMERIC_KINDS:
            raise InputError(f"{self.path} holds entries of type {dtype}; save a plain numeric array")
        check_size(self.path, "values", shape, STREAMED_VALUES)
        variable = Variable("data", shape, dtype)
        if present < (promised := variable.size * dtype.itemsize):
            raise self.damaged(f"its header promises {promised:,} bytes of data and {present:,} follow")
        return [variable]

    def _load(self, name: str) -> Array:
        return np.asarray(np.load(self.path, allow_pickle=False))

    def read(self, name: str, index: Index) -> Array:
        with self.reading(self.path):
            return np.array(np.load(self.path, mmap_mode="r", allow_pickle=False)[index])

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        shutil.copyfile(self.path, target)
        for index, values in pieces:
            np.load(target, mmap_mode="r+")[index] = values

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        with target.open("wb") as file:
            write_pieces(file, variable, pieces)
