"""A store in a folder. Zarr's own takes a thread and an event loop for each file, at ten times the cost."""

import asyncio
import errno
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from zarr.storage import LocalStore

# The end of the name of a file that is being written. Zarr uses the same.
DRAFT = ".partial"
# The seconds before each new attempt after a stale handle. The first nearly always succeeds.
_STALE_PAUSES = (0, 0.1, 0.5, 2, 5)

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def _retried_if_stale(action: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """On NFS, a file that another machine replaces or removes while it is in use here gives ESTALE.

    Looking its name up again finds the new file, or none.
    """

    @wraps(action)
    def retried(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        for pause in _STALE_PAUSES:
            try:
                return action(*arguments, **options)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
            time.sleep(pause)
        return action(*arguments, **options)

    return retried


class RetryingLocalStore(LocalStore):
    """Zarr's store for a folder, for the arrays that are read through Zarr."""

    async def get(self, *arguments: Any, **options: Any) -> Any:
        for pause in _STALE_PAUSES:
            try:
                return await super().get(*arguments, **options)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
            await asyncio.sleep(pause)
        return await super().get(*arguments, **options)


class Folder:
    """The methods are those of `Objects`."""

    def __init__(self, location: str) -> None:
        self._root = Path(location)
        self.zarr = RetryingLocalStore(location)

    def read(self, keys: Iterable[str]) -> list[bytes | None]:
        return [self._read(key) for key in keys]

    @_retried_if_stale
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

    @_retried_if_stale
    def write(self, contents: Mapping[str, bytes]) -> None:
        for key, content in contents.items():
            with self._drafted(key, content) as (draft, target):
                draft.replace(target)

    @_retried_if_stale
    def write_new(self, key: str, content: bytes) -> None:
        with self._drafted(key, content) as (draft, target):
            try:
                target.hardlink_to(draft)
            except OSError:
                # Either it exists, or the file system has no hard links, as on a memory stick.
                if not target.exists():
                    draft.replace(target)

    @_retried_if_stale
    def children(self, prefix: str) -> list[str]:
        try:
            return [path.name for path in (self._root / prefix).iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return []

    @_retried_if_stale
    def sizes(self, prefix: str) -> dict[str, int]:
        sizes = {}
        for folder, _, names in os.walk(self._root / prefix):
            for path in (Path(folder, name) for name in names if not name.endswith(DRAFT)):
                with suppress(FileNotFoundError):
                    sizes[path.relative_to(self._root).as_posix()] = path.stat().st_size
        return sizes

    @_retried_if_stale
    def delete(self, prefix: str) -> None:
        path = self._root / prefix
        with suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
