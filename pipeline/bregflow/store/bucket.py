"""A store at a URL, through fsspec. One that has answered before is waited for when it goes away."""

import asyncio
import atexit
import errno
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.core.sync import sync
from zarr.storage import FsspecStore

from bregflow.errors import InputError

Answer = TypeVar("Answer")

# Long enough for a gateway to restart. After that the run stops, and the same command resumes it.
PATIENCE_SECONDS = 300.0
_LONGEST_PAUSE = 10.0
# Requests in flight: enough to hide an object store's latency.
_CONCURRENCY = 32
# The error numbers that s3fs gives to a server's own faults. A refusal, as of a wrong key, has another.
_TRANSIENT_NUMBERS = {errno.EIO, errno.EBUSY, errno.ETIMEDOUT, getattr(errno, "EREMOTEIO", errno.EIO)}
# The bases of botocore's and aiohttp's network errors, by name, since neither need be installed.
_TRANSIENT_NAMES = {"ConnectionError", "HTTPClientError", "ClientConnectionError", "ClientPayloadError"}
_TRANSIENT_NAMES |= {"TimeoutError", "FSTimeoutError", "IncompleteReadError"}
# botocore's own retries would take a minute to tell that an address is wrong.
_DEFAULT_OPTIONS = {"s3": {"config_kwargs": {"retries": {"max_attempts": 1}}}}

# The stores that have answered this process, each with the time of the last warning that it was away.
# Only these are waited for: a store that never answered most likely has a wrong address.
_reached: dict[str, float] = {}


def _is_transient(error: Exception) -> bool:
    names = {base.__name__ for base in type(error).__mro__}
    return bool(names & _TRANSIENT_NAMES) or getattr(error, "errno", None) in _TRANSIENT_NUMBERS


async def _with_retries(path: str, request: Callable[[], Awaitable[Answer]]) -> Answer:
    start = time.monotonic()
    while True:
        try:
            answer = await request()
        except Exception as error:
            now = time.monotonic()
            if path not in _reached or not _is_transient(error) or now - start > PATIENCE_SECONDS:
                raise
            if now - _reached[path] > PATIENCE_SECONDS:
                _reached[path] = now
                logging.getLogger(__name__).warning("The store %s does not answer; waiting for it.", path)
            await asyncio.sleep(min(0.2 + (now - start) / 2, _LONGEST_PAUSE))
        else:
            _reached.setdefault(path, -float("inf"))
            return answer


async def _gather(request: Callable[[str], Awaitable[Answer]], paths: list[str]) -> list[Answer]:
    """Make a request of each path, a bounded number at a time. The first error cancels the rest."""
    answers: list[Any] = [None] * len(paths)
    waiting = iter(enumerate(paths))

    async def work() -> None:
        for place, path in waiting:
            answers[place] = await request(path)

    try:
        async with asyncio.TaskGroup() as group:
            for _ in paths[:_CONCURRENCY]:
                group.create_task(work())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return answers


class _RetryingStore(FsspecStore):
    """Zarr's store, but for its deletes. Those go through fsspec's `rm`, which takes a name such as `run[1]`
    for a pattern, and on S3 passes over the keys that the server refuses to delete."""

    async def get(self, *arguments: Any, **options: Any) -> Any:
        return await _with_retries(self.path, partial(super().get, *arguments, **options))

    async def set(self, *arguments: Any, **options: Any) -> None:
        await _with_retries(self.path, partial(super().set, *arguments, **options))

    async def exists(self, key: str) -> bool:
        return await _with_retries(self.path, partial(super().exists, key))

    async def delete(self, key: str) -> None:
        await self._remove(f"{self.path.rstrip('/')}/{key}")

    async def delete_dir(self, prefix: str) -> None:
        path = f"{self.path.rstrip('/')}/{prefix}".rstrip("/")
        await _gather(self._remove, await _with_retries(self.path, partial(self.fs._find, path)))
        if isinstance(self.fs, AsyncFileSystemWrapper):  # such as SFTP, which has real folders
            for folder in sorted({path, *await self.fs._find(path, withdirs=True)}, reverse=True):
                with suppress(OSError):
                    await self.fs._rmdir(folder)

    async def clear(self) -> None:
        await self.delete_dir("")

    async def _remove(self, path: str) -> None:
        self._check_writable()
        with suppress(FileNotFoundError):
            await _with_retries(self.path, partial(self.fs._rm_file, path))


@cache
def _close_at_exit(files: Any) -> None:
    """s3fs leaves this to whoever owns the event loop, and aiohttp complains if nobody does it."""

    def close() -> None:
        if (session := getattr(files, "_s3", None)) is not None:
            with suppress(Exception):
                sync(session.close(), timeout=_LONGEST_PAUSE)

    atexit.register(close)


class Bucket:
    """The methods are those of `Objects`."""

    def __init__(self, url: str, reached: bool) -> None:
        protocol = url.partition("://")[0]
        options = _DEFAULT_OPTIONS.get(protocol, {}) | fsspec.config.conf.get(protocol, {})
        try:
            # Others write here too, so a remembered listing is a wrong one.
            self.zarr = _RetryingStore.from_url(url, storage_options=options | {"use_listings_cache": False})
        except (ImportError, ValueError) as error:
            advice = "; install bregflow[s3]" if protocol == "s3" and isinstance(error, ImportError) else ""
            raise InputError(f"cannot open {url}: {error}{advice}") from error
        self._files, self._root = self.zarr.fs, self.zarr.path.rstrip("/")
        _close_at_exit(self._files)
        if reached:
            _reached.setdefault(self.zarr.path, -float("inf"))

    def _each(self, request: Callable[[str], Awaitable[Answer]], keys: Iterable[str]) -> list[Answer]:
        """Make a request of each key's path."""
        paths = [f"{self._root}/{key}".rstrip("/") for key in keys]
        return sync(_gather(lambda path: _with_retries(self.zarr.path, partial(request, path)), paths))

    def read(self, keys: Iterable[str]) -> list[bytes | None]:
        async def fetch(path: str) -> bytes | None:
            with suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
                return bytes(await self._files._cat_file(path))
            return None

        return self._each(fetch, keys)

    def write(self, contents: Mapping[str, bytes]) -> None:
        start = len(self._root) + 1
        self._each(lambda path: self._files._pipe_file(path, contents[path[start:]]), contents)

    def write_new(self, key: str, content: bytes) -> None:
        async def create(path: str) -> None:
            # Looking first serves the stores that ignore a conditional write, or do not know it.
            if not await self._files._exists(path):
                try:
                    await self._files._pipe_file(path, content, mode="create")
                except (OSError, NotImplementedError, TypeError) as error:
                    if _is_transient(error):
                        raise
                    if not await self._files._exists(path):
                        await self._files._pipe_file(path, content)

        self._each(create, [key])

    def children(self, prefix: str) -> list[str]:
        async def names(path: str) -> list[str]:
            with suppress(FileNotFoundError):
                found = (name.rstrip("/") for name in await self._files._ls(path, detail=False))
                return [name.rpartition("/")[2] for name in found if name != path]
            return []

        return self._each(names, [prefix])[0]

    def sizes(self, prefix: str) -> dict[str, int]:
        (found,) = self._each(partial(self._files._find, detail=True), [prefix])
        return {path.removeprefix(f"{self._root}/"): facts["size"] for path, facts in found.items()}

    def delete(self, prefix: str) -> None:
        sync(self.zarr.delete_dir(prefix))
