"""The runs that can be shown, by name. A request can only pick from these: it never names a path."""

import copy
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bregflow.dashboard.confined import ConfinedLedger, ConfinedObjects
from bregflow.dashboard.preview import Preview
from bregflow.errors import InputError, RunError
from bregflow.experiments.run import Run
from bregflow.store.nodes import METADATA
from bregflow.store.objects import Location, Objects
from bregflow.store.summary import read_listing

# Deep enough for folders by project, schedule and date, yet quick on a home folder given by mistake.
_DEEPEST = 4
# However many pages are open, a store is looked at no more often than this, in seconds, and for no more
# than this share of the time.
_SHORTEST_PAUSE, _BUSIEST = 1.0, 0.2
# Aggregating more rows than this may take seconds, so no page waits for it. That work slows the server, and
# begins after this many seconds, in which the page that asked is drawn.
_MOST_AWAITED_ROWS, _HEAD_START = 50_000, 3.0


def _subfolders(folder: Objects) -> list[str]:
    if not folder.is_local:
        return [name for name in folder.children("") if name]
    with os.scandir(folder.location) as entries:
        real = (e for e in entries if e.name == METADATA or e.is_dir(follow_symlinks=False))
        return sorted(entry.name for entry in real)


def _stores_under(place: str, trail: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """A place that is named or laid out like a store counts as one, so that a damaged store is listed."""
    folder = ConfinedObjects("/".join((place, *trail)))
    try:
        names = _subfolders(folder)
    except (OSError, RunError):
        if not trail:
            raise
        names = []
    if {"plan", "blocks"} <= set(names):
        yield trail
    elif folder.name.endswith(".zarr") or METADATA in names:
        # Other Zarr data, such as a recording, may lie among the runs.
        (root,) = folder.read([METADATA])
        is_other = root is None or (b"zarr_format" in root and b"bregflow_format" not in root)
        if not is_other or {"plan", "blocks"} & set(names):
            yield trail
    elif len(trail) < _DEEPEST:
        for name in names:
            if not name.startswith("."):
                yield from _stores_under(place, (*trail, name))


def find_stores(folder: Location) -> dict[str, str]:
    """The stores under a folder or URL, which may itself be one, by their place in it. Links are ignored."""
    top = Objects(folder)
    place = os.fspath(folder).rstrip("/") or "/"
    try:
        trails = list(_stores_under(place))
    except OSError as error:
        raise InputError(
            f"cannot list {top.name}: {error.strerror}; name a store or a folder of them"
        ) from None
    own_name = Path(os.path.abspath(top.location)).name if top.is_local else top.name.rpartition("/")[2]  # noqa: PTH100
    return {"/".join(trail) or own_name: "/".join((place, *trail)) for trail in trails}


class _Pacer:
    """Says when it is time to look again, and keeps other threads waiting meanwhile."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._next = 0.0

    def due(self) -> bool:
        return time.monotonic() >= self._next

    def looked(self, since: float) -> None:
        now = time.monotonic()
        self._next = now + max(_SHORTEST_PAUSE, (now - since) / _BUSIEST)


def _stand_in(fresh: Run, earlier: Run | None) -> Run | None:
    """What to show while a large run is aggregated: the run as it last was, or else a preview."""
    if fresh is earlier or fresh.ledger.rows_done <= _MOST_AWAITED_ROWS:
        return None
    if (read_listing(fresh.ledger) or {}).get("fingerprint") == fresh.ledger.fingerprint:
        return None
    if earlier and earlier.ledger.rows_done and earlier.ledger.whole.keys() <= fresh.ledger.whole.keys():
        return earlier
    return Preview(fresh.ledger) if fresh.spec.kind == "noise" else None


class _Watched:
    """A store that may be growing. Each `Run` that it gives is a snapshot, which keeps its aggregates."""

    def __init__(self, location: str) -> None:
        self._location = location
        self._pacer = _Pacer()
        self._run: Run | None = None
        self._busy = False

    def run(self) -> Run:
        with self._pacer.lock:
            if self._run is None or (self._pacer.due() and not self._busy):
                start, earlier, self._run = time.monotonic(), self._run, None
                fresh = self._caught_up(earlier) if earlier else Run(ConfinedLedger(self._location))
                stand_in = _stand_in(fresh, earlier)
                # Aggregating a running sweep is most of the work, so it is paced too.
                _ = (stand_in or fresh).tables
                self._run, self._busy = stand_in or fresh, stand_in is not None
                self._pacer.looked(start)
                if stand_in:
                    threading.Thread(target=self._aggregate, args=[fresh], daemon=True).start()
            return self._run

    def _aggregate(self, fresh: Run) -> None:
        time.sleep(_HEAD_START)
        start = time.monotonic()
        with suppress(Exception):  # The next page meets it again, and shows it.
            _ = fresh.tables
        with self._pacer.lock:
            self._run, self._busy = fresh, False
            self._pacer.looked(start)

    def _caught_up(self, run: Run) -> Run:
        ledger = copy.copy(run.ledger)
        vars(ledger).update({name: copy.copy(part) for name, part in vars(ledger).items() if name != "store"})
        ledger.refresh()
        before, after = run.ledger.attributes or {}, ledger.attributes or {}
        if before.get("created") != after.get("created"):
            return Run(ConfinedLedger(self._location))
        return run if before == after and ledger.fingerprint == run.ledger.fingerprint else Run(ledger)


class Catalog:
    """The runs under a folder, as they are now."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._pacer = _Pacer()
        self._stores: dict[str, _Watched] = {}

    def names(self) -> list[str]:
        with self._pacer.lock:
            if self._pacer.due():
                start = time.monotonic()
                found = find_stores(self._folder).items()
                self._stores = {name: self._stores.get(name) or _Watched(place) for name, place in found}
                self._pacer.looked(start)
            return list(self._stores)

    def run(self, name: str) -> Run:
        if name not in self.names() or (store := self._stores.get(name)) is None:
            raise InputError(f"there is no run named {name}")
        return store.run()

    def sound_runs(self) -> Iterator[tuple[str, Run]]:
        """Those whose aggregates can be read. The list of runs says what is wrong with the others."""
        for name in self.names():
            try:
                run = self.run(name)
                _ = run.tables
            except Exception:
                continue
            yield name, run


class Snapshot(Catalog):
    """Runs as they stood when they were opened."""

    def __init__(self, runs: Mapping[str, Run | Exception]) -> None:
        self._runs = runs

    @classmethod
    def of(cls, places: Sequence[Location]) -> "Snapshot":
        """Each place is a store, which must open, or a folder of stores, of which some may be damaged."""
        runs: dict[str, Run | Exception] = {}
        found = [(place, *pair) for place in places for pair in _some_stores(place).items()]
        names = [name for _, name, _ in found]
        for place, name, location in found:
            key = name if names.count(name) == 1 else Objects(location).name
            try:
                runs[key] = Run(ConfinedLedger(location))
            except Exception as error:
                if location == os.fspath(place).rstrip("/"):
                    raise
                runs[key] = error
        return cls(runs)

    def names(self) -> list[str]:
        return list(self._runs)

    def run(self, name: str) -> Run:
        run = self._runs.get(name) or InputError(f"there is no run named {name}; choose from {self.names()}")
        if isinstance(run, Exception):
            raise run
        return run


def _some_stores(place: Location) -> dict[str, str]:
    if found := find_stores(place):
        return found
    raise InputError(
        f"{Objects(place).name} is not a bregflow store and holds none; `bregflow run` makes one"
    )
