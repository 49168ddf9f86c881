"""The local files that belong to a run: those that it read, and those that it leaves beside its store."""

from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.formats import SUFFIXES, cfl
from bregflow.files.output import check_apart, is_zarr
from bregflow.files.scans.reading import paths_of
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, decode_group
from bregflow.store.objects import Objects

NOTICES = f"notices/{METADATA}"


def beside(store: Objects) -> Path:
    """The path of a local store. For a remote one, its last name, which stands for the working folder."""
    return Path(store.location).resolve() if store.is_local else Path(store.name.rpartition("/")[2])


def check_store(ledger: Ledger) -> None:
    """Refuse a place that is neither a store nor unused, and a new store inside another run."""
    ledger.check_writable()
    if ledger.attributes is None and ledger.store.is_local:
        check_apart(Path(ledger.store.location))


def check_apart_from(store: Objects, inputs: list[Path], output: str | None) -> None:
    """Refuse a store inside a Zarr input, and outputs inside the store."""
    if store.is_local:
        check_apart(place := Path(store.location), filter(is_zarr, inputs))
        if output and Path(output).expanduser().resolve().is_relative_to(place.resolve()):
            raise InputError(f"output {output} would be written into the run {store.name}; move it out")


def inputs_of(ledger: Ledger) -> list[Path]:
    """The store, and the files that it used or skipped, as seen from the working folder."""
    found = [Path(ledger.store.location)] if ledger.store.is_local else []
    tasks = (planned.block.task for planned in ledger.planned.values())
    # A mask in a folder has the stem of its recording.
    stems = {Path(task["case"]["file"]).stem for task in tasks if "case" in task}
    notices = decode_group(ledger.store.read([NOTICES])[0]) or {}
    stems |= {Path(file).stem for file in notices.get("skipped", ())}
    names = {spec[key] for spec in ledger.specs for key in ("input", "mask", "maps") if spec.get(key)}
    names |= {name for spec in ledger.specs for name in spec.get("given_matrices", ())}
    for path in (Path(name).expanduser() for name in names):
        if path.is_dir() and not is_zarr(path):
            found += [
                file
                for file in path.iterdir()
                if file.stem in stems and file.name.lower().endswith(SUFFIXES + cfl.SUFFIXES)
            ]
        else:
            found += filter(Path.exists, paths_of(path))
    return found
