"""A store in a folder. Zarr's own takes a thread and an event loop for each file, at ten times the cost."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from zarr.storage import LocalStore

# The end of the name of a file that is being written. Zarr uses the same.
DRAFT = ".partial"


class Folder:
    """The methods are those of `Objects`."""

    def __init__(self, location: str) -> None:
        self._root = Path(location)
        self.zarr = LocalStore(location)

    def read(self, keys: Iterable[str]) -> list[bytes | None]:
        return [self._read(key) for key in keys]

    def _read(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    @contextmanager
    def _drafted(self, key: str, content: bytes) -> Iterator[tuple[Path, Path]]:
        target = self._root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(uuid.uuid4().hex + DRAFT)
        try:
            draft.write_bytes(content)
            yield draft, target
        finally:
            draft.unlink(missing_ok=True)

    def write(self, contents: Mapping[str, bytes]) -> None:
        for key, content in contents.items():
            with self._drafted(key, content) as (draft, target):
                draft.replace(target)

    def write_new(self, key: str, content: bytes) -> None:
        with self._drafted(key, content) as (draft, target):
            try:
                target.hardlink_to(draft)
            except OSError:
                # Either it exists, or the file system has no hard links, as on a memory stick.
                if not target.exists():
                    draft.replace(target)

    def children(self, prefix: str) -> list[str]:
        try:
            return [path.name for path in (self._root / prefix).iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sizes(self, prefix: str) -> dict[str, int]:
        sizes = {}
        for folder, _, names in os.walk(self._root / prefix):
            for path in (Path(folder, name) for name in names if not name.endswith(DRAFT)):
                with suppress(FileNotFoundError):
                    sizes[path.relative_to(self._root).as_posix()] = path.stat().st_size
        return sizes

    def delete(self, prefix: str) -> None:
        path = self._root / prefix
        with suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
