"""Adding trials to a standing store.

A run first records the total that it will reach. So a retry aims at the same total, and runs only
what is missing from it.
"""

import pandas as pd

from bregflow.errors import InputError
from bregflow.experiments.run import Run
from bregflow.experiments.spec.loading import SpecSource
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.store.lease import Lease
from bregflow.store.nodes import Json
from bregflow.store.objects import Objects
from bregflow_flows.schedules.scheduled_run import Findings, Record, ScheduledRun, load_sweep, open_store


def _band(run: Run) -> float | None:
    """The median width of the intervals of the transition, or else of the cells' probabilities."""
    table = run.tables.get("transition", run.cells)
    widths = (table["upper"] - table["lower"]).dropna() if "upper" in table else pd.Series()
    return None if widths.empty else float(widths.median())


def require_fixed_trials(spec: SweepSpec) -> SweepSpec:
    if getattr(spec, "search", None) == "adaptive":
        raise InputError('search = "adaptive" chooses its own numbers of trials; use "grid" or "nested"')
    return spec


def add_trials(
    scheduled: ScheduledRun, source: SpecSource | None, store: str, trials: int | None
) -> Findings:
    """Add `trials` to each cell, or as many as the spec has."""
    spec = require_fixed_trials(load_sweep(source))
    with Lease(Objects(store)):
        ledger = open_store(spec, store)

        def total(earlier: list[Json]) -> Json:
            reached = max((entry.get("trials", 0) for entry in (*ledger.specs, *earlier)), default=0)
            return {"trials": reached + (trials or spec.trials)}

        record = Record(ledger.store, scheduled, total)
        grown = spec.model_copy(update={"trials": record.values["trials"]})
        if record.values["status"] == "completed":
            # The record stays as it is: later nights may have narrowed the bands since.
            run, figure = scheduled.execute(grown, store)
            headline = f"This run's trials were already in {ledger.store.name}."
        else:
            with record.recording_failure():
                run, figure = scheduled.execute(grown, store)
            band = _band(run)
            headline = f"{ledger.store.name} has {grown.trials:,} trials a cell"
            headline += "." if band is None else f", and its median 95% band is {band:.4f} wide."
            record.close("completed", headline, rows=run.progress.done, band=band)
    return Findings.of(headline, run, figure, store)
