"""Solvers on shared instances: their `paired` differences, and the `fastest` that succeeds in each cell."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.experiments.summary.samples import Sample, by_cell
from bregflow.experiments.summary.tally import SMALLEST_ERROR
from bregflow.experiments.summary.transitions import named, with_ends
from bregflow.instances.structures import structure_of
from bregflow.stats import intervals
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables

# A solver competes for the fastest where it succeeds in this fraction of the trials.
RELIABLE = 0.9
_COLUMNS = ("seed", "trial", "success", "rho", "error", "seconds", "products", "message")
_RATIOS = ("error", "seconds", "products")
_FASTEST = ("solver", "probability", "seconds_median", "runner_up", "speedup")


def _prepared(cell: Json, sample: Sample, nested: bool) -> Sample:
    """Instances as one sortable number, and logarithms that are NaN where nothing was measured.

    `least` and `most` are a trial's success or critical ρ. They differ where it gave no answer.
    """
    answered, structure = sample["message"] == "", structure_of(cell)
    sizes = {**sample, "error": np.maximum(sample["error"], SMALLEST_ERROR)}
    logs = {name: np.log(np.where(answered & (sizes[name] > 0), sizes[name], np.nan)) for name in _RATIOS}
    return {
        "instance": sample["seed"] + 1j * sample["trial"],
        "least": sample["rho"] if nested else sample["success"],
        "most": structure.rho(sample["k_failed"] - structure.step, cell["m"])
        if nested
        else sample["success"] | ~answered,
        **logs,
    }


def _ratio(logs: Array) -> intervals.Estimate:
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(intervals.mean(logs)).tolist()
    return estimate, lower, upper


def _paired(solver: Sample, baseline: Sample, nested: bool) -> Json | None:
    _, own, other = np.intersect1d(solver["instance"], baseline["instance"], True, return_indices=True)
    if not len(own):
        return None

    def difference(ours: str, theirs: str) -> intervals.Estimate:
        first, second = solver[ours][own], baseline[theirs][other]
        return intervals.mean(first - second) if nested else intervals.paired_share(first, second)

    ends = difference("least", "least")[0], difference("least", "most")[1], difference("most", "least")[2]
    row = {"pairs": len(own), **named("rho_difference" if nested else "success_difference", ends)}
    for name in _RATIOS:
        with np.errstate(invalid="ignore"):
            row |= named(f"{name}_ratio", _ratio(solver[name][own] - baseline[name][other]))
    return row


def _fastest(samples: dict[str, Sample]) -> Json:
    rates = {label: sample["success"].mean() for label, sample in samples.items()}
    times = sorted((np.median(samples[s]["seconds"]), s) for s, rate in rates.items() if rate >= RELIABLE)
    (seconds, best), (second, runner_up) = [*times, (np.nan, ""), (np.nan, "")][:2]
    found = best, rates.get(best, np.nan), seconds, runner_up, second / seconds
    return dict(zip(_FASTEST, found, strict=True))


def tables(ledger: Ledger, keys: Sequence[str], labels: Sequence[str], nested: bool) -> Tables:
    """Of each pair of solvers, the one that is earlier in `labels` is the baseline."""
    paired, fastest = [], []
    for cell, every in by_cell(ledger, keys, _COLUMNS + ("k_failed",) * nested):
        samples = {label: every[label] for label in labels if label in every}
        if len(samples) < 2:
            continue
        prepared = {label: _prepared(cell, sample, nested) for label, sample in samples.items()}
        for baseline, solver in itertools.combinations(prepared, 2):
            if row := _paired(prepared[solver], prepared[baseline], nested):
                paired.append(cell | {"solver": solver, "baseline": baseline} | row)
        fastest.append(cell | _fastest(samples))
    place = [name for name in (*keys, "delta", "rho") if name not in ("solver", *(("k", "rho") * nested))]
    measures = ["rho_difference"] if nested else ["success_difference", "error_ratio"]
    estimates = [name for each in (*measures, "seconds_ratio", "products_ratio") for name in with_ends(each)]

    def table(rows: Sequence[Json], first: list[str], rest: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=[*first, *rest]).sort_values(first, ignore_index=True)

    found = {"paired": table(paired, ["solver", "baseline", *place], ["pairs", *estimates])}
    return found if nested else found | {"fastest": table(fastest, place, _FASTEST)}


def printed(tables: Tables) -> pd.DataFrame:
    """A line for each solver."""
    totals = tables["cells"].groupby("solver", as_index=False)[["trials", "successes"]].sum()
    wins = tables["fastest"]["solver"].value_counts()
    totals = totals.rename(columns={"successes": "stable"}) if "snr_db" in tables["cells"] else totals
    return totals.assign(cells_where_fastest=totals["solver"].map(wins).fillna(0).astype(int))
