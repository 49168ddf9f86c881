"""Sentences that compare. One side is called the better only where a 95% interval says so."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bregflow.dashboard.pages import spanned
from bregflow.experiments.summary.transitions import with_ends
from bregflow.stats import intervals


def pooled(table: pd.DataFrame, name: str) -> intervals.Estimate:
    """The mean of a column over independent rows; for a ratio, the geometric mean.

    The interval joins those of the rows (Zou and Donner 2008), or is Student's if any row has none.
    """
    values = table[list(with_ends(name))].to_numpy(float)
    with np.errstate(divide="ignore"):
        values = np.log(values) if name.endswith("_ratio") else values
    middle, lower, upper = values[np.isfinite(values[:, 0])].T
    estimate = intervals.mean(middle)
    if len(middle) and np.isfinite(lower + upper).all():
        below, above = (float(np.linalg.norm(middle - end)) / len(middle) for end in (lower, upper))
        estimate = estimate[0], estimate[0] - below, estimate[0] + above
    middle, lower, upper = np.exp(estimate) if name.endswith("_ratio") else estimate
    return middle, lower, upper


def clause(
    estimate: intervals.Estimate, same: float, form: str, words: tuple[str, str, str], unit: str
) -> str:
    """`words` are for an interval below `same`, one that holds it, and one above."""
    middle, lower, upper = estimate
    side = 0 if upper < same else 2 if lower > same else 1
    ends = dict.fromkeys(format(end, form) for end in (lower, upper))
    interval = f", 95% interval {' to '.join(ends)}" if len(ends) > 1 else ""
    interval = ", too few trials for an interval" if np.isnan(lower + upper) else interval
    return f"{words[side]} ({middle:{form}} {unit}{interval})"


def beats(paired: pd.DataFrame, name: str) -> Mapping[tuple[Any, ...], bool]:
    """By m, k and two solvers of one setting, whether a paired ratio clearly favours the first."""
    found = {}
    columns = ["m", "k", "solver", "baseline", f"{name}_lower", f"{name}_upper"]
    for m, k, solver, baseline, lower, upper in paired[columns].itertuples(index=False):
        found[m, k, solver, baseline], found[m, k, baseline, solver] = upper < 1, lower > 1
    return found


def against_baseline(file: str, baseline: str, gains: pd.Series) -> str:
    """Of gains in SNR that were measured against the truth, and so need no interval."""
    where = f" in {(gains > 0).sum()} of {len(gains)} settings" * (len(gains) > 1)
    verb = "beats" if where or (gains > 0).all() else "does not beat"
    difference = spanned(gains, "+.1f")
    return f"On {file}, the reconstruction {verb} {baseline}{where}; the SNR differs by {difference} dB."
