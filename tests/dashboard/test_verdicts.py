"""That a headline claims no more than its interval allows."""

import numpy as np
import pandas as pd
import pytest

import bregflow
from bregflow.dashboard import site
from bregflow.dashboard.catalog import Snapshot
from bregflow.dashboard.views import verdicts
from bregflow.experiments.summary.transitions import named
from bregflow.stats import intervals


def test_pooled_intervals_seldom_part_equal_solvers_and_find_a_gap_that_no_cell_shows():
    random, chances = np.random.default_rng(0), np.linspace(0.2, 0.8, 30)

    def is_called_better(gap):
        pairs = ((random.random(10) < chance + gap, random.random(10) < chance) for chance in chances)
        table = pd.DataFrame(named("gain", intervals.paired_share(*pair)) for pair in pairs)
        return verdicts.pooled(table, "gain")[1] > 0

    assert sum(is_called_better(0) for _ in range(100)) <= 6
    assert sum(is_called_better(0.18) for _ in range(20)) >= 18


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        ((0.5, 0.4, 0.9), "less (0.5 times, 95% interval 0.4 to 0.9)"),
        ((0.5, 0.4, 1.1), "unclear (0.5 times, 95% interval 0.4 to 1.1)"),
        ((2.0, np.nan, np.nan), "unclear (2 times, too few trials for an interval)"),
        ((2.0, 2.0, 2.0), "more (2 times)"),
    ],
)
def test_the_interval_chooses_the_words(estimate, words):
    assert verdicts.clause(estimate, 1, ".3g", ("less", "unclear", "more"), "times") == words


def test_a_solver_does_not_beat_its_twin_but_beats_a_crippled_one(tmp_path):
    problem = {"n": 40, "delta": 0.5, "rho": 0.1, "snr_db": 30}
    twins = [{"label": name, "method": "omp"} for name in ("one", "two")]
    crippled = {"label": "short", "method": "linearized", "max_iterations": 1}
    spec = {"kind": "noise", "trials": 4, "problem": problem}
    tie, win = (
        bregflow.run(spec | {"solver": solvers}, tmp_path / name, workers=0)
        for name, solvers in (("tie", twins), ("win", [crippled, twins[0]]))
    )
    assert "no solver clearly has the lowest error" in site.finding(tie)
    assert "has clearly the lowest error" in site.finding(win)
    headline = site.page(Snapshot({"a": tie}), {"run": "a", "view": "amplification"}).finding
    assert f"is {tie.cells['amplification'][0]:.3g} times the noise" in headline
