"""Counting outcomes per cell: once in each block, then across the blocks' counts."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bregflow.experiments.plugins.calls import ERROR, RETURNED, TIMEOUT
from bregflow.experiments.trials.rows import PROVED, UNDECIDED
from bregflow.instances.structures import structure_of
from bregflow.solvers.core.result import Status
from bregflow.stats.intervals import wilson
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

OUTCOMES = ("successes", "failures", "unfinished", "errors", "undecided")
# A wrong answer is a failure to recover only if the solver finished. Any other status is "unfinished".
_OUTCOME_OF_STATUS = {
    **{str(status): "failures" for status in Status if status.finished},
    RETURNED: "failures",
    PROVED: "failures",
    ERROR: "errors",
    TIMEOUT: "errors",
    UNDECIDED: "undecided",
}
COSTS = ("iterations", "products", "seconds")
SUMS = ("trials", *OUTCOMES, *COSTS, "scored", "log_error")
# An exact answer has no logarithm, and errors below rounding are all alike.
SMALLEST_ERROR = 1e-16
# Sums are taken after so many blocks, so that memory does not grow with the run.
_FOLD = 50_000


def tally(frame: pd.DataFrame, keys: Sequence[str]) -> Json:
    """The sums over one block's trials for each value of `keys`, and its first error message."""
    outcome = frame["status"].map(_OUTCOME_OF_STATUS).fillna("unfinished").mask(frame["success"], "successes")
    scored = np.isfinite(frame["error"])
    # The means are over the trials that gave an answer.
    terms = frame[[*keys]].assign(
        **{name: frame[name].where(outcome != "errors", 0) for name in COSTS},
        trials=1,
        scored=scored,
        log_error=np.log10(frame["error"].clip(lower=SMALLEST_ERROR)).where(scored, 0.0),
        **{name: outcome == name for name in OUTCOMES},
    )
    messages = frame.loc[outcome == "errors", "message"]
    return {
        "cells": terms.groupby(list(keys), as_index=False).sum().to_dict("list"),
        "message": messages.iloc[0] if len(messages) else "",
    }


def summed(ledger: Ledger, keys: Sequence[str]) -> pd.DataFrame:
    """The sums for each value of `keys` that has a trial, from the headers of the blocks alone."""
    columns: dict[str, list[Any]] = {name: [] for name in (*keys, *SUMS)}

    def sums() -> pd.DataFrame:
        return pd.DataFrame(columns).groupby(list(keys), as_index=False).sum()

    for count, written in enumerate(ledger.whole.values(), 1):
        cells = written.partial["cells"]
        for name, values in columns.items():
            values.extend(cells[name])
        if not count % _FOLD:
            columns = sums().to_dict("list")
    return sums()


def unknown(counts: Any) -> Any:
    """The trials that might have gone either way. The upper end of an interval counts them as successes."""
    return counts["errors"] + counts["undecided"]


def cells_table(ledger: Ledger, keys: Sequence[str]) -> pd.DataFrame:
    """One row for each cell and solver that has a trial."""
    return described(summed(ledger, keys), keys)


def with_ratios(cells: pd.DataFrame) -> pd.DataFrame:
    """Cells of one structure, with their δ and ρ."""
    structure = structure_of(cells.iloc[0] if len(cells) else {})
    return cells.assign(delta=cells["m"] / cells["n"], rho=structure.rho(cells["k"], cells["m"]))


def described(sums: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Counts, intervals and means, from sums."""
    cells = with_ratios(sums[list(keys)])
    counts = sums[["trials", *OUTCOMES]].astype("int64")
    answered = (sums["trials"] - sums["errors"]).replace(0, np.nan)
    return cells.assign(
        **counts,
        probability=sums["successes"] / sums["trials"],
        lower=wilson(sums["successes"], sums["trials"])[0],
        upper=wilson(sums["successes"] + unknown(sums), sums["trials"])[1],
        error_geometric_mean=10.0 ** (sums["log_error"] / sums["scored"].replace(0, np.nan)),
        **{f"{name}_mean": sums[name] / answered for name in COSTS},
    )


def outcomes(ledger: Ledger) -> tuple[Counter[str], str]:
    """The number of trials with each outcome, and the first error's message."""
    totals: Counter[str] = Counter()
    message = ""
    for partial in (written.partial for written in ledger.whole.values()):
        totals.update({name: sum(partial["cells"][name]) for name in OUTCOMES})
        message = message or partial["message"]
    return totals, message


def problems(ledger: Ledger) -> dict[str, int]:
    """The trials that are neither a success nor a failure to recover, by description."""
    totals, message = outcomes(ledger)
    counts = {
        "stopped without converging": totals["unfinished"],
        f"raised an error or gave no answer (the first: {message})": totals["errors"],
        "undecided": totals["undecided"],
    }
    return {description: count for description, count in counts.items() if count}
