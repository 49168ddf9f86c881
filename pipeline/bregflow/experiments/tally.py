"""Counting outcomes per cell: once in each block, then across the blocks' counts."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bregflow.experiments.trial import ERROR
from bregflow.stats.intervals import wilson
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

OUTCOMES = ("successes", "failures", "unfinished", "errors", "undecided")
# A wrong answer is a failure to recover only if the solver finished. Any other status is "unfinished".
_OUTCOME_OF_STATUS = {
    "converged": "failures",
    "noise_level": "failures",
    ERROR: "errors",
    "undecided": "undecided",
}
_COSTS = ("iterations", "products", "seconds")
_SUMS = ("trials", *OUTCOMES, *_COSTS, "scored", "log_error")
# An exact answer has no logarithm, and errors below rounding are all alike.
_SMALLEST_ERROR = 1e-16


def tally(frame: pd.DataFrame, keys: Sequence[str]) -> Json:
    """The sums over one block's trials for each value of `keys`, and its first error message."""
    outcome = frame["status"].map(_OUTCOME_OF_STATUS).fillna("unfinished").mask(frame["success"], "successes")
    scored = np.isfinite(frame["error"])
    terms = frame[[*keys, *_COSTS]].assign(
        trials=1,
        scored=scored,
        log_error=np.log10(frame["error"].clip(lower=_SMALLEST_ERROR)).where(scored, 0.0),
        **{name: outcome == name for name in OUTCOMES},
    )
    messages = frame.loc[outcome == "errors", "message"]
    return {
        "cells": terms.groupby(list(keys), as_index=False).sum().to_dict("list"),
        "message": messages.iloc[0] if len(messages) else "",
    }


def cells_table(ledger: Ledger, keys: Sequence[str]) -> pd.DataFrame:
    """One row for each cell and solver that has a trial, from the headers of the blocks alone."""
    columns: dict[str, list[Any]] = {name: [] for name in (*keys, *_SUMS)}
    for written in ledger.whole.values():
        for name, values in columns.items():
            values.extend(written.partial["cells"][name])
    sums = pd.DataFrame(columns).groupby(list(keys), as_index=False).sum()
    cells = sums[list(keys)].assign(delta=sums["m"] / sums["n"], rho=sums["k"] / sums["m"])
    counts = sums[["trials", *OUTCOMES]].astype("int64")
    answered = (sums["trials"] - sums["errors"]).replace(0, np.nan)
    return cells.assign(
        **counts,
        probability=sums["successes"] / sums["trials"],
        lower=wilson(sums["successes"], sums["trials"])[0],
        upper=wilson(sums["successes"] + sums["undecided"], sums["trials"])[1],
        error_geometric_mean=10.0 ** (sums["log_error"] / sums["scored"].replace(0, np.nan)),
        **{f"{name}_mean": sums[name] / answered for name in _COSTS},
    )


def problems(ledger: Ledger) -> dict[str, int]:
    """The trials that are neither a success nor a failure to recover, by description."""
    totals: Counter[str] = Counter()
    for written in ledger.whole.values():
        totals.update({name: sum(written.partial["cells"][name]) for name in OUTCOMES})
    message = next(
        (block.partial["message"] for block in ledger.whole.values() if block.partial["message"]), ""
    )
    described = {
        "stopped without converging": totals["unfinished"],
        f"raised an error (the first: {message})": totals["errors"],
        "undecided": totals["undecided"],
    }
    return {description: count for description, count in described.items() if count}
