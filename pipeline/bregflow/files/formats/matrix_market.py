"""Matrix Market, dense and sparse, plain or gzipped."""

import gzip
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from bregflow.errors import InputError
from bregflow.files.limits import LOADED_VALUES, check_size, read_expanded
from bregflow.files.source import Pieces, Source, Variable, assemble
from bregflow.files.text import read_text

_BANNER = b"%%MatrixMarket"
_TYPES = {"complex": np.complex128, "integer": np.int64, "unsigned-integer": np.uint64}
_NUMBER_BYTES = b"0123456789+-.eE \t\r\nnNaAiIfFtTyY"
# Enough to hold the banner, the comments and the sizes.
_HEAD_BYTES = 2**20
# Twice the length of a line with two indices and a complex number in full precision.
_ENTRY_BYTES = 144


class MatrixMarket(Source):
    description = "a Matrix Market file"

    def _text(self, size: int = -1) -> bytes:
        """The file as SciPy needs it: ASCII from the first byte, in lines that end in a line feed."""
        zipped = self.path.suffix.lower() == ".gz"
        with gzip.open(self.path) if zipped else self.path.open("rb") as file:
            data = read_expanded(self.path, self._most_bytes) if zipped and size < 0 else file.read(size)
        if not zipped and not (data.startswith(_BANNER) and data.isascii()):
            text = read_text(self.path, self.options.encoding)
            data = text.lstrip().replace("\u00a0", " ").replace("−", "-").encode(errors="replace")
        if data[: len(_BANNER)].lower() != _BANNER.lower():
            raise self.damaged(f"its first line does not start with {_BANNER.decode()}")
        return _BANNER + data[len(_BANNER) :].replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n"

    def _scan(self) -> Iterable[Variable]:
        head = self._text(_HEAD_BYTES)
        rows, columns, entries, storage, field, _ = scipy.io.mminfo(io.BytesIO(head))
        check_size(self.path, "entries", (entries,), LOADED_VALUES)
        self._most_bytes = _HEAD_BYTES + _ENTRY_BYTES * entries
        comments = [line[1:] for line in head[:_HEAD_BYTES].split(b"\n")[1:] if line.startswith(b"%")]
        self._comment = b"\n".join(comments).decode(errors="replace")
        dtype = np.dtype(_TYPES.get(field, np.float64))
        return [Variable("data", (rows, columns), dtype, sparse=storage == "coordinate")]

    def _load(self, name: str) -> Any:
        data = self._text()
        start = data.find(b"\n", data.rfind(b"\n%") + 1)
        # SciPy reads a number up to the first character that it does not expect: 1,5 and 1D3 would be 1.
        body = data[start:].translate(bytes.maketrans(b"dD", b"ee"))
        if stray := body.translate(None, _NUMBER_BYTES)[:1]:
            line = data.count(b"\n", 0, start + body.index(stray)) + 1
            raise InputError(
                f"{self.path}, line {line}: {stray.decode(errors='replace')!r} cannot be part of a number; "
                "Matrix Market takes plain numbers with a decimal point"
            )
        return scipy.io.mmread(io.BytesIO(data[:start] + body), spmatrix=False)

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        whole = assemble(variable, pieces)
        _write(sparse.coo_array(whole) if variable.sparse else whole, target, self._comment)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        whole = assemble(variable, pieces).reshape(variable.shape[0], -1)
        _write(whole.astype(np.int64) if whole.dtype.kind in "biu" else whole, target, "")

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        return "Matrix Market has no room for colour" if len(variable.shape) > 2 else None


def _write(matrix: Any, target: Path, comment: str) -> None:
    text = io.BytesIO()
    scipy.io.mmwrite(text, matrix, comment=comment, symmetry="general")
    target.write_bytes(gzip.compress(text.getvalue()) if target.suffix.lower() == ".gz" else text.getvalue())
