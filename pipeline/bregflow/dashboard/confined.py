"""Reading a store that others may have written. What leads outside it, by a link or by "..", is absent."""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from zarr.abc.store import Store

from bregflow.store.folder import RetryingLocalStore
from bregflow.store.ledger import Ledger
from bregflow.store.objects import Objects


def _is_inside(root: Path, key: str) -> bool:
    return Path(os.path.realpath(root / key)).is_relative_to(root)


class _Arrays(RetryingLocalStore):
    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        return await super().get(key, *arguments, **options) if _is_inside(self.root, key) else None


class ConfinedObjects(Objects):
    """An object store has no links, and no folder above its keys."""

    @cached_property
    def _real(self) -> Path:
        return Path(os.path.realpath(self.location))

    def _holds(self, key: str) -> bool:
        return not self.is_local or _is_inside(self._real, key)

    @property
    def zarr(self) -> Store:
        return _Arrays(self._real, read_only=True) if self.is_local else super().zarr

    def read(self, keys: Iterable[str]) -> list[bytes | None]:
        keys = list(keys)
        inside = list(filter(self._holds, keys))
        contents = dict(zip(inside, super().read(inside), strict=True))
        return [contents.get(key) for key in keys]

    def children(self, prefix: str) -> list[str]:
        return super().children(prefix) if self._holds(prefix) else []


class ConfinedLedger(Ledger):
    def refresh(self, anew: bool = False) -> None:
        if not isinstance(self.store, ConfinedObjects):
            self.store = ConfinedObjects(self.store.name)
        super().refresh(anew)
