"""One run of a scheduled flow: its spec and store, the record that it leaves there, and its findings."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bregflow.dashboard.text import summary
from bregflow.errors import InputError, RunError
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kind import Spec
from bregflow.experiments.places import beside
from bregflow.experiments.run import Run
from bregflow.experiments.spec.loading import SpecSource, load_spec
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.store import nodes
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Objects
from bregflow.store.secrets import redact

_RECORDS = "scheduled"
# For a schedule that names no spec: under a minute on one core.
_DEFAULT = {
    "problem": {"n": 200, "delta": [0.25, 0.5, 0.75], "rho": {"start": 0.1, "stop": 0.7, "count": 13}}
}


@dataclass(frozen=True)
class ScheduledRun:
    """A run is identified by its deployment's name and its scheduled start, both of which a retry keeps.

    `execute` runs a spec into a store, and returns the result and the path of its figure.
    """

    flow: str
    name: str
    start: datetime
    execute: Callable[[Spec, str], tuple[Run, Path | None]]


@dataclass(frozen=True)
class Findings:
    """What to publish: a line, the Markdown under it, figures, the stores to report on, and a table."""

    headline: str
    details: str = ""
    figures: Sequence[Path] = ()
    stores: Sequence[str] = ()
    table: Sequence[Json] = ()
    failed: bool = False

    @classmethod
    def of(cls, headline: str, run: Run, figure: Path | None, store: str) -> "Findings":
        return cls(headline, summary(run, markdown=True), [figure] if figure else [], [store])


def load_sweep(source: SpecSource | None) -> SweepSpec:
    spec = load_spec(_DEFAULT if source is None else source)
    if not isinstance(spec, SweepSpec):
        raise InputError(f"a {spec.kind} spec has no trials; give a phase, noise or table spec")
    return spec


def open_store(spec: Spec, store: str) -> Ledger:
    """Make the store if need be, after the checks of a run."""
    with Job(spec, store, workers=0) as job:
        job.ledger.create(spec.as_json())
        return job.ledger


def report_path(store: str) -> Path:
    """`NAME.html` beside `NAME.zarr` or a folder `NAME`, or in this folder for a remote store."""
    place = beside(Objects(store)).resolve()
    return place.with_name(place.name.removesuffix(".zarr") + ".html")


def _key(number: int) -> str:
    return f"{_RECORDS}/{number:06d}/{METADATA}"


def _numbered(store: Objects) -> tuple[dict[int, Json], int]:
    """The undamaged records by number, and the first number that is free."""
    numbers = [int(name) for name in store.children(_RECORDS) if name.isdecimal()]
    contents = dict(zip(numbers, store.read(map(_key, numbers)), strict=True))
    whole = {number: record for number in numbers if (record := nodes.decode_group(contents[number]))}
    return whole, max((number for number in numbers if contents[number] is not None), default=-1) + 1


def read_records(store: Objects) -> list[Json]:
    """The records of the scheduled runs on a store, oldest first."""
    return list(_numbered(store)[0].values())


class Record:
    """A scheduled run's record in a store: the one that an earlier attempt left, or else a new one.

    `fields` gives the values of a new record from those before it. Records are numbered, and a number is
    taken by writing a key only if it is absent, so drivers on different machines agree on their order.
    """

    def __init__(self, store: Objects, scheduled: ScheduledRun, fields: Callable[[list[Json]], Json]) -> None:
        identity = {"flow": scheduled.flow, "name": scheduled.name, "scheduled": scheduled.start.timestamp()}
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
    def recording_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # The store itself may be what failed, and the first error is the one to report.
            with suppress(RunError):
                self.close("failed", redact(f"{type(error).__name__}: {error}"))
            raise
