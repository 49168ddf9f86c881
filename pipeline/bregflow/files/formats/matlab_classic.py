"""MATLAB v4 to v7, through SciPy."""

import io
import struct
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, matlab, savemat, whosmat

from bregflow.files.formats.matlab_tags import COMPRESSED, check_variable
from bregflow.files.formats.matlab_versions import NUMERIC_CLASSES
from bregflow.files.source import NUMERIC_KINDS, Variable

_HEADER_BYTES = 128
# Where the header gives the place of the data behind objects, such as strings and tables.
_SUBSYSTEM = slice(116, 124)


class Classic:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._is_v4 = matlab.matfile_version(file)[0] == 0
            self._order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"

    def scan(self) -> Iterator[Variable]:
        for name, shape, kind in self._listing():
            if kind == "struct" and shape == (1, 1):
                yield from _fields(name, self._whole(name))
            elif kind == "sparse":
                yield Variable(name, shape, np.dtype(np.float64), sparse=True)
            elif kind == "logical":  # The listing calls a sparse logical the same as a dense one.
                yield Variable(name, shape, np.dtype(bool), sparse=sparse.issparse(self._whole(name)))
            elif kind in NUMERIC_CLASSES and not name.startswith("__"):
                yield Variable(name, shape, NUMERIC_CLASSES[kind])

    def load(self, name: str) -> Any:
        top, *fields = name.split(".")
        value = self._whole(top)
        for field in fields:
            value = value[field][0, 0]
        return value

    def replace(self, name: str, value: Any, target: Path) -> None:
        top, *fields = name.split(".")
        if fields:
            holder = whole = self._whole(top)
            for field in fields[:-1]:
                holder = holder[field][0, 0]
            holder[fields[-1]][0, 0] = value
            value = whole
        with target.open("wb") as file:
            if self._is_v4 or (self._order == "<") != (sys.byteorder == "little"):
                kept = {key: self._whole(key) for key, _, _ in self._listing() if not key.startswith("__")}
                savemat(
                    file,
                    {**kept, top: value},
                    format="4" if self._is_v4 else "5",
                    long_field_names=not self._is_v4,
                )
            else:
                file.writelines(self._spliced(top, value))

    def _listing(self) -> list[tuple[str, tuple[int, ...], str]]:
        if self._is_v4:
            with self.path.open("rb") as file:
                listed = list(whosmat(file))
            self._whole(listed[-1][0])  # Nothing else shows that the file is whole.
            return listed
        return [entry for _, _, entry in self._elements() if entry]

    def _elements(self) -> Iterator[tuple[int, int, Any]]:
        """The start, end and listing of each variable. SciPy cannot list a whole file that has objects."""
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            header, start = file.read(_HEADER_BYTES), _HEADER_BYTES
            while start < size:
                file.seek(start)
                head = file.read(2**12)  # A variable's class, shape and name come first.
                end = start + 8 + struct.unpack_from(f"{self._order}I", head.ljust(8), 4)[0]
                if end > size:
                    raise ValueError("a variable goes past the end of the file")
                try:
                    entry = whosmat(io.BytesIO(header + head[: end - start]))[0]
                except TypeError:
                    entry = None
                yield start, end, entry
                start = end

    def _whole(self, name: str) -> Any:
        """A variable in its own class. MATLAB saves whole-valued doubles as small integers."""
        alone = None if self._is_v4 else self._alone(name)

        def read(in_class: bool) -> Any:
            with self.path.open("rb") if alone is None else io.BytesIO(alone) as file:
                return loadmat(file, variable_names=[name], mat_dtype=in_class, spmatrix=False)[name]

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = read(in_class=True)
            # Asked for the class, SciPy drops imaginary parts.
            if any(warning.category is np.exceptions.ComplexWarning for warning in caught):
                value = _with_complex(value, read(in_class=False))
        return value

    def _place(self, name: str) -> tuple[int, int]:
        return next((start, end) for start, end, entry in self._elements() if entry and entry[0] == name)

    def _alone(self, name: str) -> bytes:
        """A file of this one variable, checked, so that SciPy reads nothing that was not."""
        start, end = self._place(name)
        with self.path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
            file.seek(start)
            element = file.read(end - start)
        check_variable(element, self._order)
        return header + element

    def _spliced(self, name: str, value: Any) -> list[bytes]:
        """The file's own bytes around one new variable, so that even what SciPy cannot read is kept."""
        start, end = self._place(name)
        data, written = self.path.read_bytes(), io.BytesIO()
        compressed = struct.unpack_from("=I", data, start)[0] == COMPRESSED
        savemat(written, {name: value}, do_compression=compressed, long_field_names=True)
        element, before = written.getvalue()[_HEADER_BYTES:], bytearray(data[:start])
        if end <= (subsystem := struct.unpack("=Q", before[_SUBSYSTEM])[0]) < len(data):
            before[_SUBSYSTEM] = struct.pack("=Q", subsystem + len(element) - (end - start))
        return [bytes(before), element, data[end:]]


def _with_complex(typed: Any, plain: Any) -> Any:
    if not isinstance(plain, np.ndarray) or not plain.dtype.hasobject:
        return plain if np.iscomplexobj(plain) else typed
    for field in plain.dtype.names or (...,):
        for place in np.ndindex(plain.shape):
            typed[field][place] = _with_complex(typed[field][place], plain[field][place])
    return typed


def _fields(name: str, value: Any) -> Iterator[Variable]:
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in NUMERIC_KINDS):
        yield Variable(name, value.shape, value.dtype, sparse=sparse.issparse(value))
    elif type(value) is np.ndarray and value.shape == (1, 1):
        for field in value.dtype.names or ():
            yield from _fields(f"{name}.{field}", value[field][0, 0])
