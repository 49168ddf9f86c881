from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES

SPEC = {"trials": 6, "problem": {"n": 50, "delta": [0.33, 0.6], "rho": [0.1, 0.3, 0.31, 0.5, 0.8]}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    store = tmp_path_factory.mktemp("phase")
    bregflow.run(SPEC, store, workers=0)
    return bregflow.open_run(store)


def test_the_tables_have_their_columns(run):
    shared = {"n", "delta", "solver"}
    trials = "m k rho trial success status error iterations products seconds"
    assert shared | set(trials.split()) <= set(run.trials)
    assert shared | {"m", "k", "rho", "trials", "successes", "probability", "lower", "upper"} <= set(
        run.cells
    )
    assert shared | {"rho50", "lower", "upper", "theory"} <= set(run.transition)


def test_cells_count_the_trials_and_points_that_round_together_count_once(run):
    counted = run.trials.groupby(["m", "k"])["success"].agg(["size", "sum"])
    assert run.cells[["trials", "successes"]].to_numpy().tolist() == counted.to_numpy().tolist()
    assert run.cells["trials"].tolist() == [6] * 8
    assert 0 < run.cells["successes"].sum() < 48
    assert (run.cells["rho"] == run.cells["k"] / run.cells["m"]).all()


@pytest.mark.filterwarnings("error")
def test_xarray_opens_the_summary_on_the_axes_of_the_spec(run):
    summary = xarray.open_zarr(run.ledger.store.location, group="summary").load()
    assert summary["probability"].sizes == {"solver": 1, "delta": 2, "rho": 5}
    cell = run.cells.query("m == 30 and k == 15").iloc[0]
    assert summary["probability"].sel(solver="auto", delta=0.6, rho=0.5) == cell["probability"]
    np.testing.assert_array_equal(summary["rho50"].sel(solver="auto"), run.transition["rho50"])


def test_stored_tables_equal_fresh_ones(run):
    for name, table in run.kind.tables(run.spec, run.ledger).items():
        pd.testing.assert_frame_equal(run.table(name), table)


def test_a_row_gives_back_its_inputs_and_output(run):
    row = run.trials.query("not success").iloc[0]
    for instance in (run.instance(row), run.instance(row.name)):
        np.testing.assert_allclose(instance.A @ instance.x0, instance.b, atol=1e-13)
        assert np.linalg.norm(instance.x - instance.x0) / np.linalg.norm(instance.x0) == row["error"]
    stored, again = run.replay(row)
    assert again["error"] == pytest.approx(stored["error"])


def test_changed_random_streams_are_noticed_unless_the_matrix_was_stored(run, tmp_path, monkeypatch):
    whole = bregflow.run(SPEC | {"trials": 1, "store_matrices": True}, tmp_path, workers=0)
    A = run.instance(0).A
    monkeypatch.setattr(np.random, "SFC64", np.random.PCG64)
    np.testing.assert_array_equal(whole.instance(0).A, A)
    with pytest.raises(bregflow.RunError, match="does not draw the matrix"):
        run.instance(0)


# A mask sees only some entries of a signal, and so cannot recover a sparse one.
MIXING = [name for name in MATRICES if name != "mask"]


@pytest.mark.parametrize("axis", [{"matrix": MIXING}, {"signal": list(SIGNALS)}])
def test_every_ensemble_recovers_a_very_sparse_signal(tmp_path, axis):
    problem = {"n": 64, "delta": 0.6, "rho": 0.08, "domain": ["signed", "nonnegative", "complex"], **axis}
    run = bregflow.run({"trials": 1, "problem": problem}, tmp_path, workers=0)
    assert run.trials["success"].all(), run.trials.query("not success").to_string()
    assert [run.instance(row).x0.dtype.kind for row in range(3)] == ["f", "f", "c"]


def test_errors_and_unfinished_trials_are_not_failures_to_recover(tmp_path):
    solvers = [
        {},
        {"label": "short", "method": "linearized", "max_iterations": 2},
        {"label": "unstable", "method": "linearized", "step": 1e6},
    ]
    problem = {"n": 40, "delta": 0.5, "rho": 0.9}
    run = bregflow.run({"trials": 3, "problem": problem, "solver": solvers}, tmp_path, workers=0)
    assert run.cells[["failures", "unfinished", "errors"]].to_numpy().tolist() == (3 * np.eye(3)).tolist()
    assert (run.trials.groupby("trial")["checksum"].nunique() == 1).all()
    assert list(run.progress.problems.values()) == [3, 3]
    assert "step" in list(run.progress.problems)[1]
    assert run.instance(2).x is None


@pytest.mark.parametrize(("delta", "start"), [(0.2, 0.15), (0.5, 0.3), (0.8, 0.5)])
def test_the_fit_at_n_400_is_near_theory(tmp_path, delta, start):
    problem = {"n": 400, "delta": delta, "rho": {"start": start, "stop": start + 0.15, "count": 4}}
    fit = bregflow.run({"problem": problem}, tmp_path, workers=0).transition.iloc[0]
    assert abs(fit["rho50"] - fit["theory"]) < 0.03


@pytest.mark.slow
def test_the_example_follows_theory(tmp_path):
    transition = bregflow.run(Path(__file__).parents[3] / "examples" / "phase.toml", tmp_path).transition
    assert len(transition) == 7
    assert (abs(transition["rho50"] - transition["theory"]) < 0.03).all()
