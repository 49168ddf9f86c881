"""Output that appears whole or not at all, and never in place of an input."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bregflow.errors import InputError, RunError

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def check_target(target: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that cannot be written, or that would harm an input under any of its names."""
    real = Path(os.path.realpath(target))
    for source in inputs:
        other = source.resolve()
        if real.exists() and other.exists() and real.samefile(other):
            raise InputError(f"the output {target} is the input {source}; choose another name")
        if real.is_relative_to(other) or other.is_relative_to(real):
            raise InputError(f"the output {target} overlaps the input {source}; choose another name")
    if real.is_dir():
        if target.suffix.lower() != ".zarr" or not (is_zarr(real) or not any(real.iterdir())):
            raise InputError(f"the output {target} is a folder; name a file")
    elif real.exists() and not real.is_file():
        raise InputError(f"the output {target} is not an ordinary file; choose another name")
    folder = next(parent for parent in real.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {target}: {folder} is not a folder that you may write to")


@contextmanager
def atomic_output(target: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a path to write a file or a folder at, and move it to `target` if the block ends well."""
    check_target(target, inputs)
    real = target.resolve()
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".bregflow-", dir=real.parent) as scratch:
            draft = Path(scratch) / target.name
            yield draft
            _publish(draft, real)
    except OSError as error:
        if error.errno is None:
            raise
        raise RunError(f"cannot write {target}: {error.strerror}") from error


def _publish(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    elif not target.exists():
        draft.rename(target)
    else:
        # A folder cannot be renamed over another, so the old one steps aside first.
        previous = target.rename(draft.with_name(draft.name + ".previous"))
        try:
            draft.rename(target)
        except BaseException:
            previous.rename(target)
            raise
