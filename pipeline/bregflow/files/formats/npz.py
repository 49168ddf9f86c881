"""NumPy's .npz archives, and the sparse matrices that SciPy saves in them."""

import shutil
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bregflow.files.formats.npy import read_header, write_pieces
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.source import NUMERIC_KINDS, Pieces, Source, Variable, assemble


class Npz(Source):
    description = "a .npz archive"

    def _scan(self) -> Iterable[Variable]:
        members = {}
        with zipfile.ZipFile(self.path) as archive:
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        shape, _, dtype = read_header(file)
                    members[member[:-4]] = Variable(member[:-4], shape, dtype)
        if {"format", "shape", "data"} <= members.keys() and members["format"].dtype.kind in "SU":
            for part in members.values():
                check_size(self.path, "values", part.shape, LOADED_VALUES)
            shape = tuple(self._member("shape").tolist())
            return [Variable("data", shape, members["data"].dtype, sparse=True)]
        self.pickled = [name for name, variable in members.items() if variable.dtype.hasobject]
        return [variable for variable in members.values() if variable.dtype.kind in NUMERIC_KINDS]

    def _member(self, name: str) -> Any:
        with np.load(self.path, allow_pickle=False) as archive:
            return archive[name]

    def _load(self, name: str) -> Any:
        if not self.variables[name].sparse:
            return self._member(name)
        from scipy import sparse

        return sparse.load_npz(self.path)

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        whole = assemble(variable, pieces)
        if variable.sparse:
            from scipy import sparse

            with target.open("wb") as file:
                sparse.save_npz(file, type(self.load(variable.name))(whole))
            return
        with zipfile.ZipFile(self.path) as old, zipfile.ZipFile(target, "w") as new:
            for member in old.infolist():
                copy = zipfile.ZipInfo(member.filename, member.date_time)
                copy.compress_type = member.compress_type
                with new.open(copy, "w", force_zip64=True) as written:
                    if member.filename == f"{variable.name}.npy":
                        np.save(written, whole)
                        continue
                    try:
                        with old.open(member) as original:
                            shutil.copyfileobj(original, written)
                    except zipfile.BadZipFile as error:
                        raise self.damaged(str(error)) from error

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        with zipfile.ZipFile(target, "w") as archive:
            with archive.open(f"{variable.name}.npy", "w", force_zip64=True) as file:
                write_pieces(file, variable, pieces)
            if variable.sample_rate:
                with archive.open("sample_rate.npy", "w") as file:
                    np.save(file, variable.sample_rate)
