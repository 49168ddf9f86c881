"""The list of runs: how far each has got, and what it has found."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from typing import Any

import pandas as pd

from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.pages import Card, Page, link_to, message_of
from bregflow.dashboard.preview import Preview
from bregflow.dashboard.views.across import is_comparable
from bregflow.experiments.run import Run, problem_lines
from bregflow.wording import counted

# A run has stopped if no block has ended for this long, in seconds, and for several of its longest blocks.
_SILENCE, _SILENT_BLOCKS = 120.0, 3


def state(run: Run) -> str:
    ledger = run.ledger
    if run.progress.complete and (ledger.attributes or {}).get("summarised") == ledger.fingerprint:
        return "complete"
    origins = [ledger.attributes or {}, *(planned.origin for planned in ledger.pending[-1:])]
    latest = max(run.progress.last_finished or 0, *(origin.get("created", 0) for origin in origins))
    longest = max((block.seconds for block in ledger.whole.values()), default=0)
    return "running" if time.time() - latest < _SILENCE + _SILENT_BLOCKS * longest else "stopped"


def done(run: Run) -> str:
    progress = run.progress
    return f"{progress.done:,} of {progress.planned:,} {run.kind.unit}"


def _toml(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """A spec as it would be written. JSON's scalars and lists are TOML's too."""
    nested = {
        key: value
        for key, value in table.items()
        if isinstance(value, dict) or (value and isinstance(value, list) and isinstance(value[0], dict))
    }
    for key, value in table.items():
        if key not in nested and value is not None:
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
    for key, value in nested.items():
        name = prefix + (key if key.isidentifier() else json.dumps(key))
        for entry in value if isinstance(value, list) else [value]:
            yield f"\n[[{name}]]" if isinstance(value, list) else f"\n[{name}]"
            yield from _toml(entry, f"{name}.")


def _started(run: Run) -> float | None:
    return (run.ledger.attributes or {}).get("created")


def _record(name: str, run: Run) -> dict[str, Any]:
    progress, cells = run.progress, pd.DataFrame() if isinstance(run, Preview) else run.cells
    left = (progress.planned - progress.done) / progress.rate if progress.rate else None
    return {
        "run": name,
        "kind": run.spec.kind,
        "state": state(run),
        "done": progress.done,
        "planned": progress.planned,
        "per_second": progress.rate,
        "seconds_left": left,
        "worker_seconds": progress.worker_seconds,
        **{key: int(cells[key].sum()) for key in ("errors", "undecided", "unfinished") if key in cells},
        **{
            key: pd.to_datetime(when and round(when), unit="s", utc=True)
            for key, when in (("started", _started(run)), ("updated", progress.last_finished))
        },
    }


def _duration(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))


def _card(run: Run, record: Mapping[str, Any], finding: str) -> Card:
    facts = {"kind": record["kind"], "progress": done(run)}
    if rate := record["per_second"]:
        facts["rate"] = f"{rate:,.{0 if rate >= 100 else 2}f} {run.kind.unit}/s"
    if record["state"] != "complete" and record["seconds_left"]:
        facts["time left" if record["state"] == "running" else "time left, if resumed"] = _duration(
            record["seconds_left"]
        )
    facts["worker time"] = _duration(record["worker_seconds"])
    facts |= {key: f"{record[key]:,}" for key in ("errors", "undecided") if key in record}
    # A growing run gets a new thumbnail for each tenth of its work.
    is_complete = record["state"] == "complete"
    stage = (
        run.ledger.fingerprint
        if is_complete
        else f"{10 * record['done'] // max(record['planned'], 1)}_{record['planned']}"
    )
    return Card(
        record["run"],
        record["state"],
        finding,
        link_to(run=record["run"]),
        record["done"] / max(record["planned"], 1),
        facts,
        problem_lines(run),
        "\n".join(_toml(run.spec.as_json())),
        _started(run),
        run.progress.last_finished,
        f"thumbnail.png?{link_to(run=record['run'], at=stage)}" * bool(len(run.cells)),
        is_comparable(run),
    )


def page(catalog: Catalog, finding: Callable[[Run], str]) -> Page:
    cards, records = [], []
    for name in catalog.names():
        try:
            run = catalog.run(name)
            record = _record(name, run)
            cards.append(_card(run, record, finding(run)))
        except Exception as error:  # Whatever is wrong with one store, the others are still listed.
            record = {"run": name, "state": "damaged"}
            cards.append(Card(name, "damaged", problems=[message_of(error)]))
        records.append(record)
    if not cards:
        return Page(
            "No runs yet. One appears here as soon as `bregflow run SPEC --store DIR/NAME.zarr` starts."
        )
    states = Counter(card.state for card in cards)
    sentence = f"{counted(len(cards), 'run')}: " + ", ".join(
        f"{count} {name}" for name, count in states.most_common()
    )
    cards.sort(key=lambda card: card.state != "running")
    return Page(f"{sentence}.", cards, data={"runs": pd.DataFrame(records).convert_dtypes()})
