"""`search = "nested"`: one matrix and one ordered support for each trial, searched for its critical k."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.experiments import tally, transitions, trial
from bregflow.instances.instance import Instance, scatter
from bregflow.stats.survival import nested_transition
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables
from bregflow.theory import critical_rho


@lru_cache(maxsize=1024)
def expected_k(n: int, m: int, domain: str) -> int:
    return max(1, round(m * critical_rho(m / n, domain)))


def prefix(A: Any, checksum: int, order: Array, values: Array, k: int) -> Instance:
    """The instance whose signal is the first k entries."""
    x0 = scatter(A.shape[1], order[:k], values[:k])
    return Instance(A, A @ x0, x0, checksum)


def bisect(outcome_at: Callable[[int], Row], m: int, guess: int) -> Row:
    """A solver's last success and first failure, on the assumption that success is monotone in k.

    The row has the solution at the first, the status at the second, and the cost of the whole search. A
    solver that gives no answer ends the search, and leaves a gap between the two.
    """
    low, high, step, k = 0, m + 1, max(1, math.isqrt(m) // 2), min(guess, m)
    tried: dict[int, Row] = {}
    while high - low > 1:
        tried[k] = outcome = outcome_at(k)
        if outcome["status"] in (trial.ERROR, trial.TIMEOUT):
            break
        low, high = (k, high) if outcome["success"] else (low, k)
        k = min(low + step, m) if high > m else max(high - step, 1) if low == 0 else (low + high) // 2
        step *= 2
    last = outcome if high - low > 1 else tried.get(high, outcome)
    row = tried.get(low, trial.unanswered("")) | {"status": last["status"], "message": last["message"]}
    costs = {name: sum(each[name] for each in tried.values()) for name in tally.COSTS}
    return row | costs | {"k": low, "k_failed": high}


def partial(frame: pd.DataFrame, keys: Sequence[str]) -> Json:
    """Counts by critical k. An instance's outcome is that of the k's beyond it."""
    return tally.tally(frame.assign(success=False, error=np.nan), (*keys, "k_failed"))


def _curve(m: int, sums: pd.DataFrame) -> dict[str, Any]:
    """The sums at each k from 1 to m, from those at each critical k."""

    def from_k_on(first: Array, counts: pd.Series) -> Array:
        return np.cumsum(np.bincount(first, counts, m + 2))[1 : m + 1]

    after, failed = sums["k"].to_numpy() + 1, sums["k_failed"].to_numpy()
    totals = {name: sums[name].sum() for name in tally.SUMS}
    gaps = {
        name: from_k_on(after, sums[name]) - from_k_on(failed, sums[name]) for name in ("errors", "undecided")
    }
    return (
        totals
        | gaps
        | {
            "k": np.arange(1, m + 1),
            "successes": totals["trials"] - from_k_on(after, sums["trials"]),
            "failures": from_k_on(failed, sums["trials"] - sums["unfinished"]),
            "unfinished": from_k_on(failed, sums["unfinished"]),
        }
    )


def tables(ledger: Ledger, keys: Sequence[str]) -> Tables:
    """`cells` at every k, and `transition`. Each instance counts once at each k."""
    column = [name for name in keys if name != "k"]
    summed = tally.summed(ledger, (*keys, "k_failed"))
    curves, fits = [], []
    for values, sums in summed.groupby(column):
        place = dict(zip(column, values, strict=True))
        curve = _curve(place["m"], sums)
        curves.append(pd.DataFrame(place | curve))
        fit = nested_transition(curve["successes"], tally.unknown(curve), curve["trials"])
        fits.append(transitions.row(place, fit, curve["trials"], sums["failures"].sum()))
    cells = tally.described(pd.concat(curves, ignore_index=True) if curves else summed, keys)
    return {"cells": cells, "transition": transitions.table(fits, column)}
