"""One firing of a schedule: what it is given, the record that it leaves in a store, and what it found."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bregflow.errors import RunError
from bregflow.experiments.kind import Spec
from bregflow.experiments.run import Run
from bregflow.store import nodes
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Objects
from bregflow.store.secrets import redact

# Runs a spec into a store, and gives the run and its figure.
Execute = Callable[[Spec, str], tuple[Run, Path | None]]

_RECORDS = "scheduled"


@dataclass(frozen=True)
class Occasion:
    """It is known by its name and the time for which it was scheduled, which a retry keeps."""

    flow: str
    name: str
    scheduled: datetime
    execute: Execute


@dataclass(frozen=True)
class Outcome:
    """What to publish: a line, the Markdown under it, figures, the stores to report on, and a table."""

    headline: str
    details: str = ""
    figures: Sequence[Path] = ()
    stores: Sequence[str] = ()
    table: Sequence[Json] = ()
    failed: bool = False


def beside(store: str, suffix: str) -> Path:
    """`NAME.suffix` beside `NAME.zarr` or a folder `NAME`, or in this folder for a remote store."""
    objects = Objects(store)
    place = Path(objects.location if objects.is_local else objects.name.rpartition("/")[2]).resolve()
    return place.with_name(place.name.removesuffix(".zarr") + suffix)


def _key(number: int) -> str:
    return f"{_RECORDS}/{number:06d}/{METADATA}"


def _numbered(store: Objects) -> tuple[dict[int, Json], int]:
    """The undamaged records by number, and the first number that is free."""
    numbers = [int(name) for name in store.children(_RECORDS) if name.isdecimal()]
    contents = dict(zip(numbers, store.read(map(_key, numbers)), strict=True))
    whole = {number: record for number in numbers if (record := nodes.decode_group(contents[number]))}
    return whole, max((number for number in numbers if contents[number] is not None), default=-1) + 1


def read_records(store: Objects) -> list[Json]:
    """What the occasions on a store have recorded, oldest first."""
    return list(_numbered(store)[0].values())


class Record:
    """An occasion's record in a store: the one that an earlier attempt left, or else a new one.

    `fields` gives the values of a new record from those before it. Records are numbered, and a number is
    taken by writing a key only if it is absent, so drivers on different machines agree on their order.
    """

    def __init__(self, store: Objects, occasion: Occasion, fields: Callable[[list[Json]], Json]) -> None:
        identity = {"flow": occasion.flow, "name": occasion.name, "scheduled": occasion.scheduled.timestamp()}
        store.write_new(f"{_RECORDS}/{METADATA}", nodes.encode_group({}))
        while True:
            records, free = _numbered(store)
            if own := [number for number, record in records.items() if identity.items() <= record.items()]:
                break
            new = {**identity, "status": "started", **fields(list(records.values()))}
            store.write_new(_key(free), nodes.encode_group(new))
        self._store, self._number, self.values = store, own[0], records[own[0]]

    def close(self, status: str, message: str, **fields: Any) -> None:
        self.values |= {"status": status, "message": message, "finished": time.time(), **fields}
        self._store.write({_key(self._number): nodes.encode_group(self.values)})

    @contextmanager
    def noting_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # The store itself may be what failed, and the first error is the one to report.
            with suppress(RunError):
                self.close("failed", redact(f"{type(error).__name__}: {error}"))
            raise
