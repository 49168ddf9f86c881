"""Output that appears whole or not at all, and never in place of an input or a run, or inside one.

This is for a name that the user gave. `chosen_names` adds the rule for names that bregflow chooses.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bregflow.errors import InputError, RunError

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
# What a Zarr node has besides its members: metadata, chunks, and a file manager's litter.
_ZARR_PARTS = re.compile(r"zarr\.json|\.z(array|group|attrs|metadata)|c|(c\.)?[\d.]+|\.DS_Store|Thumbs\.db")
# A run whose root is damaged can be repaired, so its plan marks it too.
_RUN_MARKERS = ("zarr.json", "plan/000000/zarr.json", "plan/000000/spare/zarr.json")


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def is_run(path: Path) -> bool:
    for marker in _RUN_MARKERS:
        with suppress(OSError):
            if b'"bregflow_format"' in (path / marker).read_bytes():
                return True
    return False


def _real(path: Path) -> Path:
    """Unlike `resolve`, this does not raise on a loop of links."""
    return Path(os.path.realpath(path))


def check_apart(target: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a place that is inside a run, or that overlaps an input under any of its names."""
    real = _real(target)
    for source in inputs:
        other = _real(source)
        if real.exists() and other.exists() and real.samefile(other):
            raise InputError(f"the output {target} is the input {source}; choose another name")
        if real.is_relative_to(other) or other.is_relative_to(real):
            raise InputError(f"the output {target} overlaps the input {source}; choose another name")
    if run := next(filter(is_run, real.parents), None):
        raise InputError(f"the output {target} is inside the run {run}; choose a place outside it")


def check_target(target: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or that would do harm."""
    inputs = list(inputs)
    _check_place(target, inputs)
    # The output of a Zarr input is a copy of it.
    _check_members(target, inputs)


def _check_place(target: Path, inputs: Iterable[Path]) -> None:
    check_apart(target, inputs)
    real = _real(target)
    if is_run(real):
        raise InputError(f"the output {target} is a run, which is never replaced; choose another name")
    if real.is_dir():
        if target.suffix.lower() != ".zarr" or not (is_zarr(real) or not any(real.iterdir())):
            raise InputError(f"the output {target} is a folder; name a file")
    elif os.path.lexists(real) and not real.is_file():
        raise InputError(f"the output {target} is not an ordinary file; choose another name")
    folder = next(parent for parent in real.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {target}: {folder} is not a folder that you may write to")


def _members(node: Path) -> Iterator[str]:
    """The arrays, groups and stray files under a Zarr node."""
    for child in node.iterdir() if is_zarr(node) else ():
        if is_zarr(child) or not _ZARR_PARTS.fullmatch(child.name):
            yield child.name
            if not child.is_symlink():
                yield from (f"{child.name}/{name}" for name in _members(child))


def _check_members(target: Path, successors: Iterable[Path]) -> None:
    """Refuse to replace a Zarr group that holds anything which the new one would not."""
    if (held := set(_members(target))) and (lost := held.difference(*map(_members, successors))):
        raise InputError(f"the output {target} holds {min(lost)}, which would be lost; choose another name")


@contextmanager
def drafting(target: Path, folder: Path) -> Iterator[Path]:
    """Give a temporary path under `folder`, with the name of `target`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".bregflow-", dir=folder) as scratch:
            yield Path(scratch) / target.name
    except OSError as error:
        if error.errno is None:
            raise
        raise RunError(f"cannot write {target}: {error.strerror}") from error


@contextmanager
def atomic_output(target: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a path to write a file or a folder at, and move it to `target` if the block ends well."""
    _check_place(target, inputs)
    real = _real(target)
    with drafting(target, real.parent) as draft:
        yield draft
        _check_members(target, [draft])
        publish(draft, real)


def publish(draft: Path, target: Path) -> None:
    """Move a finished file or folder into place."""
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
