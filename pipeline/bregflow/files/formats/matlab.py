"""MATLAB files from v4 to v7.3. A field of a struct is the variable `struct.field`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bregflow.errors import InputError
from bregflow.files.formats.matlab_versions import Version
from bregflow.files.source import Pieces, Source, Variable, assemble

# MATLAB itself loads no larger variable from a file before v7.3.
_V5_BYTES = 2**31
# How the header ends, in either byte order. Its text may say 7.0 all the same.
_V73_VERSION = (b"\x00\x02IM", b"\x02\x00MI")


class Matlab(Source):
    description = "a MATLAB file"

    def _scan(self) -> Iterable[Variable]:
        with self.path.open("rb") as file:
            head = file.read(128)
        if head.endswith(_V73_VERSION) or head.startswith(b"\x89HDF"):
            from bregflow.files.formats.matlab_hdf5 import Version73

            self._version: Version = Version73(self.path)
        elif head.startswith(b"# Created by Octave"):
            raise self.damaged("it is Octave's text format; save it with -v7")
        else:
            from bregflow.files.formats.matlab_classic import Classic

            self._version = Classic(self.path)
        return list(self._version.scan())

    def select(self, name: str) -> Variable:
        # Before v7.3, the listing does not say whether a variable is complex.
        return replace(self.variables[name], dtype=self.read(name, ()).dtype)

    def _load(self, name: str) -> Any:
        return self._version.load(name)

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        whole: Any = assemble(variable, pieces)
        if variable.sparse:
            from scipy import sparse

            whole = sparse.csc_array(whole)
        self._version.replace(variable.name, whole, target)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        from scipy.io import savemat

        if variable.size * variable.dtype.itemsize >= _V5_BYTES:
            raise InputError(
                f"a new .mat file holds under 2 GiB, and {variable} is more; write .npy or .zarr"
            )
        rate = {"fs": variable.sample_rate} if variable.sample_rate else {}
        with target.open("wb") as file:
            savemat(file, {**rate, variable.name: assemble(variable, pieces)}, oned_as="column")
