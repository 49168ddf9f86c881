"""Whether a solver's transition or cost differs between two runs on the same grid.

Trials are compared in pairs. If nothing has changed, either run is as likely as the other to have the better
of a pair, whether or not the two share their instances, and the tests assume no more than that.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest, wilcoxon

from bregflow.arrays import Array

CURVE = ["solver", "matrix", "signal", "domain", "n"]
PAIR = [*CURVE, "m", "k", "trial"]
_COLUMNS = [*CURVE, "delta", "measure", "change", "p", "pairs"]


def holm(p: Array) -> Array:
    """P-values adjusted for how many there are, however they depend on each other.

    Holm, "A simple sequentially rejective multiple test procedure".
    """
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1.0)


def _shift_terms(pairs: pd.DataFrame) -> pd.Series:
    """Terms whose sum over a column is the area between its two success curves: how far the curve moved."""
    terms = pairs["success"].astype(int) - pairs["success_before"].astype(int)
    widths = pd.Series(0.0, pairs.index)
    for m, column in pairs.groupby("m"):
        ks, cell, trials = np.unique(column["k"], return_inverse=True, return_counts=True)
        spacing = np.gradient(ks) if len(ks) > 1 else np.ones(1)
        widths[column.index] = (spacing / (m * trials))[cell]
    return terms * widths


def _transition(terms: Array, columns: int) -> tuple[float, float, int]:
    """McNemar's exact test, on the pairs in which only one run succeeded."""
    gained, differing = int((terms > 0).sum()), int(np.count_nonzero(terms))
    return terms.sum() / columns, binomtest(gained, differing).pvalue if differing else 1.0, len(terms)


def _cost(before: Array, after: Array) -> tuple[float, float, int]:
    """The geometric mean of the ratios, and Wilcoxon's signed-rank test on their logarithms."""
    # A solver that raised has no cost, and is judged by its transition.
    known = (before > 0) & (after > 0)
    logs = np.log(after[known]) - np.log(before[known])
    if not logs.any():
        return 1.0, 1.0, len(logs)
    return np.exp(logs.mean()), wilcoxon(logs, correction=True, method="approx").pvalue, len(logs)


def _checks(pairs: pd.DataFrame, cost: str) -> Iterator[tuple[Any, ...]]:
    for names, curve in pairs.groupby(CURVE):
        curve = curve.assign(term=_shift_terms(curve))
        parts = [(m / names[-1], column) for m, column in curve.groupby("m")]
        # A small move along the whole curve may show in no single column.
        for delta, part in [*parts, (np.nan, curve)] if len(parts) > 1 else parts:
            yield *names, delta, "transition", *_transition(part["term"].to_numpy(), part["m"].nunique())
            yield *names, delta, cost, *_cost(part[f"{cost}_before"].to_numpy(), part[cost].to_numpy())


def compare(
    before: pd.DataFrame,
    after: pd.DataFrame,
    *,
    cost: str,
    false_alarm: float,
    min_shift: float,
    min_ratio: float,
) -> pd.DataFrame:
    """A check of the transition and of the cost for each δ of each curve, and for the curve (δ is NaN).

    `change` is the shift in ρ or the ratio of costs, and `p` is adjusted for the number of checks. A check
    has `moved` if it is significant and its change is large enough, either way. If nothing has changed,
    the chance that any has is at most `false_alarm`.
    """
    used = [*PAIR, "success", cost]
    pairs = before[used].merge(after[used], on=PAIR, suffixes=("_before", ""))
    checks = pd.DataFrame(_checks(pairs, cost), columns=_COLUMNS)
    change, p = checks["change"].to_numpy(float), holm(checks["p"].to_numpy(float))
    large = np.where(
        checks["measure"] == cost, (change >= min_ratio) | (change <= 1 / min_ratio), abs(change) >= min_shift
    )
    return checks.assign(p=p, moved=(p <= false_alarm) & large)
