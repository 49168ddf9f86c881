"""BART's pair of files: NAME.hdr lists the dimensions, and NAME.cfl has the values with the first fastest."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.limits import check_size
from bregflow.files.source import Index, Pieces, Source, Variable, assemble

SUFFIXES = (".cfl", ".hdr")
_DTYPE = np.dtype("<c8")
_HEADER_BYTES = 2**20


class Cfl(Source):
    description = "a BART file"
    streams = True

    def _scan(self) -> Iterable[Variable]:
        self._data, header = parts_of(self.path)
        if absent := [part for part in (self._data, header) if not part.is_file()]:
            raise InputError(f"there is no file {absent[0]}; BART's .cfl and .hdr must lie side by side")
        check_size(header, "bytes", (header.stat().st_size,), _HEADER_BYTES)
        lines = [" ".join(line.split()) for line in header.read_text("utf-8-sig", "replace").splitlines()]
        sides = next((line.split() for line in lines if line and not line.startswith("#")), [])
        if not sides or not all(side.isdecimal() for side in sides):
            raise self.damaged(f"{header.name} does not list its dimensions, as '# Dimensions' and a line")
        variable = Variable("data", tuple(map(int, sides)), _DTYPE)
        if (present := self._data.stat().st_size) != (promised := variable.size * _DTYPE.itemsize):
            raise self.damaged(f"its header promises {promised:,} bytes of data and there are {present:,}")
        return [variable]

    def _load(self, name: str) -> Array:
        return self.read(name, ())

    def read(self, name: str, index: Index) -> Array:
        with self.reading(self.path):
            return np.array(np.memmap(self._data, _DTYPE, "r", 0, self.variables[name].shape, "F")[index])

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        self.create(variable, target, pieces)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        data, header = parts_of(target)
        header.write_text(f"# Dimensions\n{' '.join(map(str, variable.shape))}\n", "ascii")
        data.write_bytes(assemble(variable, pieces).astype(_DTYPE).tobytes("F"))


def parts_of(path: Path) -> list[Path]:
    """The data and the header, from the name of either. A file of another format is its own only part."""
    if path.suffix.lower() not in SUFFIXES:
        return [path]
    return [path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix) for suffix in SUFFIXES]
