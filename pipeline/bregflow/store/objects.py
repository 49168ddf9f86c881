"""Bytes under keys, at a path or a URL.

The rest of the package assumes only that writing one key is atomic, and that a listing shows it afterwards.
"""

import errno
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from zarr.abc.store import Store

from bregflow.errors import InputError, RunError
from bregflow.store.folder import Folder
from bregflow.store.secrets import redact, refuse_credentials

if TYPE_CHECKING:
    from bregflow.store.bucket import Bucket

Location = str | os.PathLike[str]

# A full disk, and a full quota.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


class StoreError(RunError):
    """The store cannot be read or written, so there is no point in computing more."""


class Objects:
    """The keys of one store. `location` means the same in any directory, and `name` is as it was given.

    `reached` says that the location is known to be right, so that even a first failure is waited out.
    """

    def __init__(self, location: Location, reached: bool = False) -> None:
        text = os.fspath(location).removeprefix("file://")
        if not text:
            raise InputError("the store's name is empty; give a folder or a URL")
        self.is_local, self._reached = "://" not in text, reached
        if self.is_local:
            self.location, self.name = str(Path(text).expanduser().absolute()), text
        else:
            refuse_credentials(text)
            self.location = self.name = text.rstrip("/")

    def __reduce__(self) -> tuple[type["Objects"], tuple[str]]:
        return Objects, (self.location,)

    @cached_property
    def _place(self) -> "Folder | Bucket":
        if self.is_local:
            return Folder(self.location)
        from bregflow.store.bucket import Bucket

        return Bucket(self.location, self._reached)

    @property
    def zarr(self) -> Store:
        """The Zarr store, for arrays that a kind of experiment keeps beside its blocks."""
        return self._place.zarr

    @contextmanager
    def _attempt(self, action: str) -> Iterator["Folder | Bucket"]:
        place = self._place
        try:
            yield place
        except Exception as error:  # each object store's library has errors of its own
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            if getattr(error, "errno", None) in NO_ROOM:
                cause += "; make room and run the same command again, which keeps the finished blocks"
            raise StoreError(redact(f"cannot {action} {self.name}: {cause}")) from None

    def read(self, keys: Iterable[str]) -> list[bytes | None]:
        """The contents of each key, or None where it is absent."""
        with self._attempt("read") as place:
            return place.read(keys)

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write each key, in no particular order."""
        with self._attempt("write to") as place:
            place.write(contents)

    def write_new(self, key: str, content: bytes) -> None:
        """Write a key unless it exists."""
        with self._attempt("write to") as place:
            place.write_new(key, content)

    def children(self, prefix: str) -> list[str]:
        """The names directly under `prefix`, sorted."""
        with self._attempt("list") as place:
            return sorted(place.children(prefix))

    def sizes(self, prefix: str) -> dict[str, int]:
        """The bytes in every key under `prefix`."""
        with self._attempt("list") as place:
            return place.sizes(prefix)

    def delete(self, prefix: str) -> None:
        """Remove a key, or everything under a prefix."""
        with self._attempt("delete from") as place:
            place.delete(prefix)
