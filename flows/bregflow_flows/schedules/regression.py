"""Running a baseline's sweep again with today's code, and comparing the two."""

import json
from dataclasses import replace
from datetime import UTC
from typing import Any

import pandas as pd

from bregflow.dashboard.text import summary
from bregflow.errors import InputError
from bregflow.experiments.kind import Spec
from bregflow.experiments.run import Run
from bregflow.experiments.specs import SpecSource
from bregflow.stats import drift
from bregflow.store.lease import Lease
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.objects import Objects
from bregflow_flows.schedules.occasion import Occasion, Outcome, Record
from bregflow_flows.schedules.sweeps import load_sweep, open_store

_BASELINE = "baseline.zarr"
# A month of nights keeps the report small. The dashboard shows them all.
_REPORTED = 30
# Other kinds have no transition, a proof runs no solver, and other searches choose cells by their results.
_COMPARABLE = {"kind": "phase", "judge": "solver", "search": "grid"}


def comparable(spec: Spec) -> Spec:
    for key, needed in _COMPARABLE.items():
        if (found := getattr(spec, key)) != needed:
            raise InputError(
                f'a regression run compares trial by trial: it needs {key} = "{needed}", not "{found}"'
            )
    return spec


def _trials(run: Run, cost: str, seed: int) -> pd.DataFrame:
    """A merged run has each trial number under several seeds. That of the other run pairs best."""
    trials = pd.concat(frame[[*drift.PAIR, "seed", "success", cost]] for frame in run.ledger.frames())
    return trials.sort_values("seed", key=lambda seeds: seeds != seed).drop_duplicates(drift.PAIR)


def _describe(check: Any) -> str:
    place = "over all δ" if pd.isna(check.delta) else f"at δ = {check.delta:.3g}"
    change = (
        f"by {check.change:+.3f} in ρ" if check.measure == "transition" else f"to {check.change:.2f} times"
    )
    ensemble = f"{check.matrix}, {check.signal}, {check.domain}, n = {check.n}"
    return f"the {check.measure} of {check.solver} ({ensemble}) moved {change} {place} (p = {check.p:.1g})"


def _headline(checks: pd.DataFrame, baseline: str) -> str:
    moved = checks[checks["moved"]].sort_values("p")
    if moved.empty:
        return f"Nothing has moved from {baseline}, in {len(checks)} checks."
    return (
        f"{len(moved)} of {len(checks)} checks differ from {baseline}: "
        f"{_describe(next(moved.itertuples()))}. If that is intended, replace the baseline."
    )


def _start(occasion: Occasion, spec: Spec, store: str, **fields: Any) -> Record:
    return Record(open_store(spec, store).store, occasion, lambda _: fields)


def _make_baseline(occasion: Occasion, spec: Spec, store: str) -> Outcome:
    record = _start(occasion, spec, store)
    with record.noting_failure():
        run, figure = occasion.execute(spec, store)
    headline = f"Made the baseline {run.ledger.store.name}. Later runs are compared with it."
    record.close("completed", headline, rows=run.progress.done)
    return Outcome(headline, summary(run, markdown=True), [figure] if figure else [], [store])


def _judge(occasion: Occasion, spec: Spec, store: str, baseline: Run, rules: Json) -> Outcome:
    name, cost = baseline.ledger.store.name, rules["cost"]
    record = _start(occasion, spec, store, baseline=name)
    with record.noting_failure():
        run, figure = occasion.execute(spec, store)
        seed = spec.as_json()["seed"]
        checks = drift.compare(_trials(baseline, cost, seed), _trials(run, cost, seed), **rules)
        if checks.empty:
            raise InputError(f"the spec shares no solver and cell with {name}; replace the baseline")
    headline, moved = _headline(checks, name), bool(checks["moved"].any())
    rows = json.loads(checks.to_json(orient="records", double_precision=15))
    record.close("moved" if moved else "completed", headline, rows=run.progress.done, checks=rows)
    details = summary(run, markdown=True)
    if alone := len(set(run.cells["solver"]) ^ set(baseline.cells["solver"])):
        details += f"\n\nSolvers that are in only one of the runs, and were not compared: {alone}."
    table = sorted(rows, key=lambda row: not row["moved"])
    return Outcome(headline, details, [figure] if figure else [], table=table, failed=moved)


def _is_complete(ledger: Ledger) -> bool:
    return bool(ledger.planned) and not ledger.pending


def _recent(folder: str) -> list[str]:
    """The latest nights in a folder of stores. Their names begin with the year."""
    names = [name for name in Objects(folder).children("") if name[0].isdigit() and name.endswith("Z.zarr")]
    return [f"{folder}/{name}" for name in names[-_REPORTED:]]


def check_for_drift(
    occasion: Occasion, source: SpecSource | None, folder: str, baseline: str | None, rules: Json
) -> Outcome:
    """Run the spec, or the baseline's own, into a new store in `folder`. `rules` go to `drift.compare`.

    A baseline that is named must exist, or a slip in its name would pass for a first night.
    """
    folder = folder.rstrip("/")
    with Lease(Objects(folder)):
        place = baseline or f"{folder}/{_BASELINE}"
        ledger = Ledger(place)
        if baseline is None and not _is_complete(ledger):
            return _make_baseline(occasion, comparable(load_sweep(source)), place)
        before = Run(ledger)
        comparable(before.spec)
        if not ledger.whole:
            raise InputError(f"the baseline {ledger.store.name} has no trials yet; run its spec first")
        spec = before.spec if source is None else comparable(load_sweep(source))
        store = f"{folder}/{occasion.scheduled.astimezone(UTC):%Y-%m-%dT%H%M%SZ}.zarr"
        outcome = _judge(occasion, spec, store, before, rules)
        return replace(outcome, stores=list(dict.fromkeys([place, *_recent(folder)])))
