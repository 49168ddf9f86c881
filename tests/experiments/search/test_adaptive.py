import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.execution.runs.runner import Job

PROBLEM = {"n": 64, "delta": [0.3, 0.6]}
SPEC = {"judge": "proof", "search": "adaptive", "target_width": 0.08, "problem": PROBLEM}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return bregflow.run(SPEC, tmp_path_factory.mktemp("adaptive"), workers=0)


def test_every_column_reaches_the_width_and_finds_the_transition(run):
    fit = run.transition
    assert (fit["upper"] - fit["lower"] <= 0.08).all()
    assert (abs(fit["rho50"] - fit["theory"]) < 0.08).all()
    assert not run.trials.duplicated(["m", "k", "trial"]).any()
    summary = xarray.open_zarr(run.ledger.store.location, group="summary")
    assert set(run.cells["rho"]) == set(summary["rho"].values)


def test_a_search_stopped_after_every_round_ends_with_the_same_trials(run, tmp_path):
    rounds = 0
    while True:
        with Job(SPEC, tmp_path, workers=0) as job:
            if not job.plan():
                break
        with Job(SPEC, tmp_path, workers=0) as job:
            job.compute()
        rounds += 1
    assert rounds > 2
    resumed = bregflow.open_run(tmp_path)
    pd.testing.assert_frame_equal(resumed.trials.drop(columns="seconds"), run.trials.drop(columns="seconds"))


def test_each_solver_has_a_budget_and_a_larger_one_goes_on(tmp_path):
    problem = {"n": 40, "delta": 0.5, "rho": [0.1, 0.8]}
    spec = {"search": "adaptive", "budget": 20, "problem": problem, "solver": [{}, {"tol": 1e-6}]}
    first = bregflow.run(spec, tmp_path, workers=0)
    assert first.transition["trials"].tolist() == [20, 20]
    assert first.transition["note"].str.contains("budget").all()
    assert (first.trials["k"].min(), first.trials["k"].max()) == (2, 16)
    assert bregflow.run(spec | {"budget": 30}, tmp_path, workers=0).transition["trials"].tolist() == [30, 30]
