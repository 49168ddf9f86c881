"""Which recordings in a folder have finished arriving."""

import hashlib
import time
from contextlib import suppress
from pathlib import Path

import psutil

from bregflow.errors import InputError
from bregflow.files import RECORDING_SUFFIXES

# The names under which copying tools and office programs keep their drafts.
_DRAFTS = (".", "~")


def recordings(folder: Path) -> list[Path]:
    named = (path for path in folder.iterdir() if path.name.lower().endswith(RECORDING_SUFFIXES))
    return sorted(path for path in named if not path.name.startswith(_DRAFTS))


def _files(recording: Path) -> list[Path]:
    """The file itself, or all the files of a Zarr array's folder."""
    return sorted(filter(Path.is_file, recording.rglob("*"))) if recording.is_dir() else [recording]


def stamp(recording: Path) -> list[int] | None:
    """Size, time of change and modification time: cheap signs of new content. None if the file has gone.

    Copying tools set a file's modification time back, but cannot do that to its time of change.
    """
    try:
        facts = [path.stat() for path in (recording, *_files(recording))]
    except OSError:
        return None
    return [
        sum(fact.st_size for fact in facts),
        max(fact.st_ctime_ns for fact in facts),
        facts[0].st_mtime_ns,
    ]


def has_settled(stamped: list[int], seconds: float) -> bool:
    # On Windows the time of change is that of creation. A modification time in the future says nothing.
    now = time.time_ns()
    return now - max(stamped[1], stamped[2] if stamped[2] <= now else 0) >= seconds * 1e9


def open_for_writing(folder: Path) -> set[str]:
    """The names in a folder that a process which we may inspect is writing to. Only Linux tells the mode."""
    real, names = folder.resolve(), set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            written = (Path(file.path) for file in process.open_files() if getattr(file, "mode", "") != "r")
            names |= {path.relative_to(real).parts[0] for path in written if real in path.parents}
    return names


def fingerprint(recording: Path) -> str:
    digest = hashlib.blake2b()
    for path in _files(recording):
        if not path.is_file():  # reading a pipe would never end
            raise InputError(f"{path} is not an ordinary file")
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "blake2b").digest())
    return digest.hexdigest()
