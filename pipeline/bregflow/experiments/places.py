"""The local files that belong to a run: those that it read, and those that it leaves beside its store."""

from pathlib import Path

from bregflow.files.formats import SUFFIXES
from bregflow.files.output import check_apart, is_zarr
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


def inputs_of(ledger: Ledger) -> list[Path]:
    """The store, and the files that it used or skipped, as seen from the working folder."""
    found = [Path(ledger.store.location)] if ledger.store.is_local else []
    tasks = (planned.block.task for planned in ledger.planned.values())
    # A mask in a folder has the stem of its recording.
    stems = {Path(task["case"]["file"]).stem for task in tasks if "case" in task}
    notices = decode_group(ledger.store.read([NOTICES])[0]) or {}
    stems |= {Path(file).stem for file in notices.get("skipped", ())}
    names = {spec[key] for spec in ledger.specs for key in ("input", "mask") if spec.get(key)}
    names |= {name for spec in ledger.specs for name in spec.get("given_matrices", ())}
    for path in (Path(name).expanduser() for name in names):
        if path.is_dir() and not is_zarr(path):
            found += [
                file for file in path.iterdir() if file.stem in stems and file.name.lower().endswith(SUFFIXES)
            ]
        elif path.exists():
            found.append(path)
    return found
