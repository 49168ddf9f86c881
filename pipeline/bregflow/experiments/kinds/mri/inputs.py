"""The spec's scans, and their copies in the store. Workers read only the copies."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.experiments.kinds.mri.spec import MriSpec
from bregflow.experiments.kinds.signal.inputs import (
    ChangedInput,
    StoredArray,
    create_array,
    input_path,
    is_folder,
)
from bregflow.files.output import is_run
from bregflow.files.scans.reading import SUFFIXES, Scan, open_maps, open_scan, paths_of
from bregflow.store import nodes
from bregflow.store.nodes import METADATA, DamageError, Json
from bregflow.store.objects import Objects

_AXES = ("slice", "coil", "row", "column")


def _scans_in(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.suffix.lower() in SUFFIXES and not is_run(file))
    return sorted(file for file in files if not file.name.startswith("."))


def input_paths(spec: MriSpec) -> list[Path]:
    """The spec's file, or the scans in its folder other than its maps."""
    if not is_folder(path := Path(spec.input).expanduser()):
        return [path]
    maps = spec.maps and paths_of(Path(spec.maps).expanduser())[0].resolve()
    if maps == path.resolve():
        raise InputError(f"{path} is both the input and the folder of maps; keep them apart")
    if not (found := [file for file in _scans_in(path) if file.resolve() != maps]):
        raise InputError(f"{path} has no scan; the formats are {' '.join(SUFFIXES)}")
    return found


def _maps_path(maps: Path, file: Path) -> Path:
    found = [path for path in _scans_in(maps) if path.stem == file.stem] if is_folder(maps) else [maps]
    if len(found) != 1:
        raise InputError(f"{maps} has {len(found)} files of maps named {file.stem}.*, and {file} needs one")
    return found[0]


@dataclass(frozen=True)
class Input:
    file: str
    kspace: Scan
    maps: Scan | None

    @classmethod
    def open(cls, spec: MriSpec, file: Path) -> "Input":
        if file.name.encode(errors="replace").decode() != file.name:
            raise InputError(f"the name {file.name!a} is not UTF-8; rename the file")
        scan = open_scan(file, spec.read.axes, spec.read.variable)
        maps = open_maps(_maps_path(Path(spec.maps).expanduser(), file), scan) if spec.maps else None
        return cls(file.name, scan, maps)

    @property
    def arrays(self) -> dict[str, Scan]:
        return {"kspace": self.kspace} | ({"maps": self.maps} if self.maps else {})

    @property
    def paths(self) -> list[Path]:
        return [path for scan in self.arrays.values() for path in scan.paths]

    def check(self, spec: MriSpec) -> None:
        for case in spec.cases(self.file):
            spec.request(case).check(self.kspace.name, self.kspace.slices(), has_maps=bool(self.maps))

    def store(self, store: Objects) -> None:
        """Copy it, unless a whole copy is there. The group's attributes are written last."""
        path, earlier = input_path(self.file), read_facts(store, self.file)
        digests = {name: _digest(scan.slices()) for name, scan in self.arrays.items()}
        if earlier and earlier["digests"] != digests:
            raise ChangedInput(
                f"{self.kspace.name}, its axes or its maps have changed since it went into {store.name}. "
                "Its results there are of the earlier scan; rename it, or use a new store"
            )
        with suppress(DamageError):
            if earlier and digests == {name: _stored_digest(store, f"{path}/{name}") for name in digests}:
                return
        for name, scan in self.arrays.items():
            copy = create_array(store, f"{path}/{name}", scan.shape, scan.read(0).dtype.type, _AXES)
            for number, values in enumerate(scan.slices()):
                copy[number] = values
        facts = {"file": self.file, "digests": digests, "slices": self.kspace.shape[0]}
        store.write({f"{path}/{METADATA}": nodes.encode_group(facts)})


def read_facts(store: Objects, file: str) -> Json | None:
    return nodes.decode_group(store.read([f"{input_path(file)}/{METADATA}"])[0])


def stored_slice(store: Objects, file: str, number: int) -> list[Array]:
    """Its k-space, and its maps if any were given."""
    if not (facts := read_facts(store, file)):
        raise DamageError(f"the copy of {file} in {store.name} is damaged; run the spec again to restore it")
    arrays = (StoredArray(store, f"{input_path(file)}/{name}") for name in sorted(facts["digests"]))
    return [array.read(at := number % array.shape[0], at + 1)[0] for array in arrays]


def _stored_digest(store: Objects, path: str) -> str:
    array = StoredArray(store, path)
    return _digest(array.read(number, number + 1)[0] for number in range(array.shape[0]))


def _digest(slices: Iterable[Array]) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for values in slices:
        digest.update(repr(values.shape).encode() + np.asarray(values, values.dtype.type).tobytes())
    return digest.hexdigest()
