"""Running a baseline's sweep again with today's code, and comparing the two."""

import json
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import pandas as pd

from bregflow.errors import InputError
from bregflow.experiments.kind import Spec
from bregflow.experiments.run import Run
from bregflow.experiments.spec.changes import continuing
from bregflow.experiments.spec.loading import SpecSource, load_spec
from bregflow.files.output import check_apart
from bregflow.stats import drift
from bregflow.store.lease import Lease
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.objects import Objects
from bregflow_flows.schedules.scheduled_run import Findings, Record, ScheduledRun, load_sweep, open_store

_BASELINE = "baseline.zarr"
# A month of nights keeps the report small. The dashboard shows them all.
_REPORTED = 30
# Other kinds have no transition, a proof runs no solver, and other searches choose cells by their results.
_COMPARABLE = {"kind": "phase", "judge": "solver", "search": "grid"}


def require_comparable(spec: Spec) -> Spec:
    for key, needed in _COMPARABLE.items():
        if (found := getattr(spec, key)) != needed:
            raise InputError(
                f'a regression run compares trial by trial: it needs {key} = "{needed}", not "{found}"'
            )
    return spec


def _trials(run: Run, cost: str, seed: int) -> pd.DataFrame:
    """One row for each pair. Where a merged run has a trial under several seeds, `seed` is preferred."""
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


def _start(scheduled: ScheduledRun, spec: Spec, store: str, **fields: Any) -> Record:
    return Record(open_store(spec, store).store, scheduled, lambda _: fields)


def _make_baseline(scheduled: ScheduledRun, spec: Spec, store: str) -> Findings:
    record = _start(scheduled, spec, store)
    with record.recording_failure():
        run, figure = scheduled.execute(spec, store)
    headline = f"Made the baseline {run.ledger.store.name}. Later runs are compared with it."
    record.close("completed", headline, rows=run.progress.done)
    return Findings.of(headline, run, figure, store)


def _compare(scheduled: ScheduledRun, spec: Spec, store: str, baseline: Run, rules: Json) -> Findings:
    name, cost = baseline.ledger.store.name, rules["cost"]
    record = _start(scheduled, spec, store, baseline=name)
    with record.recording_failure():
        run, figure = scheduled.execute(spec, store)
        seed = spec.as_json()["seed"]
        checks = drift.compare(_trials(baseline, cost, seed), _trials(run, cost, seed), **rules)
        if checks.empty:
            raise InputError(f"the spec shares no solver and cell with {name}; replace the baseline")
    headline, moved = _headline(checks, name), bool(checks["moved"].any())
    rows = json.loads(checks.to_json(orient="records", double_precision=15))
    record.close("moved" if moved else "completed", headline, rows=run.progress.done, checks=rows)
    findings, note = Findings.of(headline, run, figure, store), ""
    if alone := len(set(run.cells["solver"]) ^ set(baseline.cells["solver"])):
        note = f"\n\nSolvers that are in only one of the runs, and were not compared: {alone}."
    table = sorted(rows, key=lambda row: not row["moved"])
    return replace(findings, details=findings.details + note, table=table, failed=moved)


def _recent(folder: str) -> list[str]:
    """The latest nights in a folder of stores. Their names begin with the year."""
    names = [name for name in Objects(folder).children("") if name[0].isdigit() and name.endswith("Z.zarr")]
    return [f"{folder}/{name}" for name in names[-_REPORTED:]]


def check_for_drift(
    scheduled: ScheduledRun, source: SpecSource | None, folder: str, baseline: str | None, rules: Json
) -> Findings:
    """Run the spec, or the baseline's own, into a new store in `folder`. `rules` go to `drift.compare`.

    A baseline that is named must exist, or else a mistyped name would silently make a new one.
    """
    folder = folder.rstrip("/")
    if (stores := Objects(folder)).is_local:
        check_apart(Path(stores.location, _BASELINE))
    with Lease(stores):
        place = baseline or f"{folder}/{_BASELINE}"
        ledger = Ledger(place)
        if baseline is None and (ledger.pending or not ledger.planned):
            return _make_baseline(scheduled, require_comparable(load_sweep(source)), place)
        before = Run(ledger)
        require_comparable(before.spec)
        if not ledger.whole:
            raise InputError(f"the baseline {ledger.store.name} has no trials yet; run its spec first")
        spec = before.spec if source is None else require_comparable(load_sweep(source))
        # Defaults that have changed since the baseline was made, such as `refine`, are no drift.
        spec = continuing(spec, [load_spec(stored) for stored in ledger.specs])
        store = f"{folder}/{scheduled.start.astimezone(UTC):%Y-%m-%dT%H%M%SZ}.zarr"
        findings = _compare(scheduled, spec, store, before, rules)
        return replace(findings, stores=list(dict.fromkeys([place, *_recent(folder)])))
