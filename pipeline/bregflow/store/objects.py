"""Bytes under keys, at a path or a URL.

The rest of the package assumes only that writing one key is atomic: there are no renames and no locks.
"""

import asyncio
import os
from collections.abc import Coroutine, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from zarr.abc.store import Store
from zarr.core.buffer import cpu, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from bregflow.errors import InputError, RunError

Location = str | os.PathLike[str]
Answer = TypeVar("Answer")

# Requests in flight: enough to hide an object store's latency, and well under the limit on open files.
_CONCURRENCY = 64


class Objects:
    """The keys of one store. `location` means the same in any directory; `name` has no secrets."""

    def __init__(self, location: Location) -> None:
        text = os.fspath(location).removeprefix("file://")
        if not text:
            raise InputError("the store's name is empty; give a folder or a URL")
        self.is_local = "://" not in text
        if self.is_local:
            self.location, self.name = str(Path(text).expanduser().absolute()), text
        else:
            url = urlsplit(text)
            self.location = text.rstrip("/")
            self.name = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"

    def __reduce__(self) -> tuple[type["Objects"], tuple[str]]:
        return Objects, (self.location,)

    @cached_property
    def zarr(self) -> Store:
        """The Zarr store, for arrays that a kind of experiment keeps beside its blocks."""
        if self.is_local:
            return LocalStore(self.location)
        try:
            return FsspecStore.from_url(self.location)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot open {self.name}: {error}") from error

    def _wait(self, request: Coroutine[Any, Any, Answer], action: str) -> Answer:
        try:
            return sync(request)
        except OSError as error:
            raise RunError(f"cannot {action} {self.name}: {error.strerror or error}") from error

    def _wait_all(self, requests: Iterable[Coroutine[Any, Any, Answer]], action: str) -> list[Answer]:
        async def gather() -> list[Answer]:
            slots = asyncio.Semaphore(_CONCURRENCY)

            async def in_turn(request: Coroutine[Any, Any, Answer]) -> Answer:
                async with slots:
                    return await request

            return await asyncio.gather(*map(in_turn, requests))

        return self._wait(gather(), action)

    def read(self, keys: Iterable[str]) -> list[bytes | None]:
        """The contents of each key, or None where it is absent."""
        if self.is_local and not Path(self.location).is_dir():
            return [None for _ in keys]
        store, prototype = self.zarr, default_buffer_prototype()
        buffers = self._wait_all((store.get(key, prototype) for key in keys), "read")
        return [None if buffer is None else buffer.to_bytes() for buffer in buffers]

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write each key, in no particular order."""
        store = self.zarr
        self._wait_all((store.set(k, cpu.Buffer.from_bytes(v)) for k, v in contents.items()), "write to")

    def write_new(self, key: str, content: bytes) -> None:
        """Write a key unless it exists."""
        self._wait(self.zarr.set_if_not_exists(key, cpu.Buffer.from_bytes(content)), "write to")

    def children(self, prefix: str) -> list[str]:
        """The names directly under `prefix`, sorted."""
        store = self.zarr

        async def names() -> list[str]:
            return sorted([name async for name in store.list_dir(prefix)])

        return self._wait(names(), "list")

    def delete(self, prefix: str) -> None:
        """Remove everything under `prefix`."""
        self._wait(self.zarr.delete_dir(prefix), "write to")
