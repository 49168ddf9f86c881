"""Recovering each recording that arrives in a folder, once.

Each has a store of its own, named for its content, so a bad one holds up no other. An index of the files seen
saves hashing them all again. If it is lost, the records in the stores still tell which are done.
"""

import json
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from bregflow.errors import InputError, RunError
from bregflow.experiments.kind import Spec
from bregflow.experiments.spec.loading import SpecSource, load_spec
from bregflow.files import RECORDING_SUFFIXES
from bregflow.files.chosen_names import unused_name
from bregflow.files.output import atomic_output, check_apart, is_run
from bregflow.store import nodes
from bregflow.store.lease import BusyError, Lease
from bregflow.store.nodes import Json
from bregflow.store.objects import Objects
from bregflow.store.secrets import redact
from bregflow_flows.schedules import arrivals
from bregflow_flows.schedules.scheduled_run import Findings, Record, ScheduledRun, open_store, read_records

# Long enough for the lease of a dead watch to lapse. Scans must not queue up behind a live one.
_PATIENCE_SECONDS = 45
# Even a refusal may pass, as when a mask arrives late. So a file is tried again by the next run, and then
# after waits that double from five minutes to a day.
_FIRST_WAIT, _LONGEST_WAIT = 300, 86_400
# The latest recordings only, so that the report and the artifacts stay small.
_REPORTED, _FIGURES = 30, 4
# With a digest and a suffix after it, the name of a store must fit the usual limit of 255 bytes.
_LONGEST_STEM = 200
_MEASURES = ["missing", "estimated_snr_db", "baseline_estimated_snr_db", "long_gaps"]


@dataclass(frozen=True)
class Watch:
    """`options` holds the keys of a signal spec other than its input and output."""

    inbox: Path
    output: Path
    stores: Path
    options: Json
    settle_seconds: float

    @classmethod
    def of(cls, inbox: str, output: str, stores: str, options: Json | None, settle_seconds: float) -> "Watch":
        if any("://" in place for place in (inbox, output, stores)):
            raise InputError("a watch works on folders, not URLs; give paths")
        folders = [Path(place).expanduser() for place in (inbox, output, stores)]
        return cls(folders[0], folders[1], folders[2], options or {}, settle_seconds)

    def __post_init__(self) -> None:
        for key, folder in (("output", self.output), ("stores", self.stores)):
            if folder.resolve() == self.inbox.resolve():
                raise InputError(f"{key} is the inbox, {folder}, so results would pass for new recordings")
        for folder in (self.inbox, self.output, self.stores):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file; a watch needs a folder")
            check_apart(folder / "*")
        if self.output.name.lower().endswith(RECORDING_SUFFIXES):
            raise InputError(f"output {self.output} names one file, which each recording would replace")
        if given := sorted({"kind", "input", "output", "problem"} & {key.lower() for key in self.options}):
            raise InputError(
                f"options: a watch fills each file's own gaps, and sets {given[0]} itself; remove it"
            )
        self.spec(self.inbox)

    def spec(self, recording: Path) -> Spec:
        source: SpecSource = {**self.options, "kind": "signal", "input": recording, "output": self.output}
        return load_spec(source)

    def store(self, recording: Path) -> Path:
        stem = recording.name.encode(errors="replace")[:_LONGEST_STEM].decode(errors="ignore")
        return self.stores / f"{stem}-{nodes.digest([arrivals.fingerprint(recording), self.options])}.zarr"


def _read_index(watch: Watch) -> tuple[Path, dict[str, Json]]:
    """The index and its path. A file of its name that lacks its checksum is left alone."""
    for path in filter(Path.is_file, sorted(watch.stores.glob(".seen*.json"))):
        with suppress(OSError):
            if (index := nodes.decode_group(path.read_bytes())) is not None:
                return path, index
    return unused_name(watch.stores / ".seen.json"), {}


def _write_index(path: Path, index: dict[str, Json]) -> None:
    with atomic_output(path) as draft:
        draft.write_bytes(nodes.encode_group(index))


def _printable(text: str) -> str:
    """Prefect takes only UTF-8, which a file's name need not be."""
    return redact(text).encode(errors="backslashreplace").decode()


def _is_due(watch: Watch, stamp: list[int], entry: Json) -> bool:
    if not arrivals.has_settled(stamp, watch.settle_seconds):
        return False
    if entry.get("stamp") != stamp:
        return True
    return "retry" in entry and (entry["options"] != watch.options or time.time() >= entry["retry"])


def _recover(scheduled: ScheduledRun, watch: Watch, recording: Path, written_from: str | None) -> Json:
    """`written_from` names the store from which the output of this name was last written."""
    store = watch.store(recording)
    done = any(record["status"] == "completed" for record in read_records(Objects(store)))
    if done and written_from in (None, store.name):
        return {"result": "known", "store": store.name}
    spec = watch.spec(recording)
    record = Record(open_store(spec, str(store)).store, scheduled, lambda _: {"file": recording.name})
    with record.recording_failure():
        run, figure = scheduled.execute(spec, str(store))
    record.close("completed", f"Recovered {recording.name}.", rows=run.progress.done)
    measures = json.loads(run.cells[_MEASURES].iloc[0].to_json(double_precision=2))
    if len(renamed := run.table("renamed")):
        measures["written_as"] = renamed["written_as"].iloc[0]
    return {"result": "recovered", "store": store.name, "figure": figure, **measures}


def _attempt(scheduled: ScheduledRun, watch: Watch, recording: Path, written_from: str | None) -> Json:
    try:
        return _recover(scheduled, watch, recording, written_from)
    except (InputError, PermissionError, FileNotFoundError) as error:
        return {"result": "refused", "reason": _printable(str(error))}
    except RunError as error:
        return {"result": "failed", "reason": _printable(str(error))}
    except Exception as error:
        # One file must not stop the watch, whatever its reader makes of it.
        return {"result": "failed", "reason": _printable(f"{type(error).__name__}: {error}")}


def _scan(scheduled: ScheduledRun, watch: Watch) -> Iterator[Json]:
    """Try each recording that is due. Yield its result, unless an earlier scan has reported the same."""
    index_path, index = _read_index(watch)
    found = (
        (path, arrivals.stamp(path), index.get(path.name, {})) for path in arrivals.recordings(watch.inbox)
    )
    due = [(path, stamp, entry) for path, stamp, entry in found if stamp and _is_due(watch, stamp, entry)]
    busy = arrivals.open_for_writing(watch.inbox) if due else set()
    # A file may kill this process: so those that have failed go last, and each is first marked as failed.
    for path, stamp, entry in sorted(due, key=lambda item: item[2].get("failures", 0)):
        if path.name in busy or arrivals.stamp(path) != stamp:
            continue
        earlier = entry if entry.get("stamp") == stamp else {}
        failures = earlier.get("failures", 0)
        retry = time.time() + min(_FIRST_WAIT * (2**failures - 1), _LONGEST_WAIT)
        index[path.name] = {"stamp": stamp, "store": entry.get("store"), "options": watch.options}
        index[path.name] |= {"failures": failures + 1, "retry": retry}
        _write_index(index_path, index)
        result = _attempt(scheduled, watch, path, entry.get("store"))
        if "reason" in result:
            index[path.name]["reason"] = result["reason"]
        else:
            index[path.name] = {"stamp": stamp, "store": result["store"]}
        _write_index(index_path, index)
        repeated = result["result"] == "refused" and result["reason"] == earlier.get("reason")
        if result["result"] != "known" and not repeated:
            yield {"file": _printable(path.name), **result}


def recover_arrivals(scheduled: ScheduledRun, watch: Watch) -> Findings | None:
    """Recover what is new and whole. None if there was nothing, or an earlier scan is still at work."""
    with ExitStack() as held:
        try:
            held.enter_context(Lease(Objects(watch.stores), _PATIENCE_SECONDS))
        except BusyError:
            return None
        watch.inbox.mkdir(parents=True, exist_ok=True)
        if not (handled := list(_scan(scheduled, watch))):
            return None
        stores = sorted(filter(is_run, watch.stores.glob("*.zarr")), key=lambda store: store.stat().st_mtime)
    figures = [figure for found in handled if (figure := found.pop("figure", None))]
    counts = Counter(found["result"] for found in handled)
    headline = f"Recordings in {watch.inbox}: {', '.join(f'{n} {result}' for result, n in counts.items())}."
    headline += "".join(
        [f" {found['file']}: {found['reason']}" for found in handled if "reason" in found][:1]
    )
    recent = [str(store) for store in stores[-_REPORTED:]]
    return Findings(headline, "", figures[-_FIGURES:], recent, handled, failed="failed" in counts)
