import numpy as np
import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.execution.runs.runner import Job
from bregflow.instances.noises import NOISES
from bregflow.theory import noise_sensitivity

PROBLEM = {"n": 80, "delta": 0.5, "rho": [0.1, 0.4, 0.7, 0.9], "snr_db": [20, 40]}
SPEC = {"kind": "noise", "judge": "solver", "search": "grid", "trials": 7, "problem": PROBLEM}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    store = tmp_path_factory.mktemp("noise")
    bregflow.run(SPEC | {"trials": 3}, store, workers=0)
    return bregflow.run(SPEC, store, workers=0)


def test_cells_hold_the_statistics_of_their_trials(run):
    groups, cells = run.trials.groupby(["snr_db", "k"]), run.cells
    np.testing.assert_allclose(cells["error_median"], groups["error"].median())
    np.testing.assert_allclose(cells["error_q90"], groups["error"].quantile(0.9))
    np.testing.assert_allclose(cells["oracle_median"], groups["oracle_error"].median())
    np.testing.assert_allclose(cells["recall"], groups["recall"].mean())
    np.testing.assert_allclose(
        cells["output_snr_db"], cells["snr_db"] - 20 * np.log10(cells["amplification"])
    )
    for name in ("error_median", "oracle_median", "amplification", "precision", "recall", "seconds_median"):
        assert cells[name].between(cells[f"{name}_lower"], cells[f"{name}_upper"]).all()
    summary = xarray.open_zarr(run.ledger.store.location, group="summary")
    assert summary["error_median"].sel(snr_db=40, rho=0.1).values.item() == cells["error_median"][4]


def test_sparse_signals_come_near_the_oracle_and_dense_ones_are_unstable(run):
    sparse, dense = run.cells.query("rho == 0.1"), run.cells.query("rho == 0.9 and snr_db == 40")
    assert (sparse["error_median"] < 2 * sparse["oracle_median"]).all()
    assert (sparse["error_median"] < sparse["minimax_error"]).all()
    assert (sparse[["probability", "precision", "recall"]] > 0.8).all(axis=None)
    assert dense["successes"].item() == 0
    assert dense["minimax_error"].isna().all()
    assert run.transition["snr_db"].tolist() == [20, 40]
    assert run.transition["rho50"].between(0.2, 0.7).all()


def test_the_minimax_boundary_is_where_the_worst_case_doubles_the_noise(run):
    assert noise_sensitivity(0.5, run.transition["minimax"]) / 0.5 == pytest.approx([4, 4])


def test_snrs_share_their_instances_and_a_row_replays(run):
    assert (run.trials.groupby(["k", "trial"])["checksum"].nunique() == 1).all()
    stored, again = run.replay(3)
    assert again["error"] == pytest.approx(stored["error"])


@pytest.mark.parametrize("matrix", ["gaussian", "dct", "sparse"])
def test_the_stored_measurements_have_their_snr_and_oracle(tmp_path, matrix):
    problem = PROBLEM | {"rho": 0.1, "snr_db": 30, "matrix": matrix, "noise": list(NOISES)}
    problem["domain"] = ["signed", "complex"]
    run = bregflow.run(SPEC | {"trials": 1, "problem": problem}, tmp_path, workers=0)
    assert len(run.cells) == 8
    for row in run.trials.itertuples():
        instance = run.instance(row)
        clean, support = instance.A @ instance.x0, np.flatnonzero(instance.x0)
        assert np.linalg.norm(clean) / np.linalg.norm(instance.b - clean) == pytest.approx(10**1.5)
        fitted = np.linalg.lstsq(instance.A @ np.eye(80)[:, support], instance.b)[0]
        error = np.linalg.norm(fitted - instance.x0[support]) / np.linalg.norm(instance.x0)
        assert row.oracle_error == pytest.approx(error, rel=1e-5, abs=1e-12)
        assert row.error < 0.1


def test_answering_zero_is_never_stable(run):
    assert run.spec.stable_error(-20) < 1


def test_the_boundary_can_be_searched_for(tmp_path):
    problem = {"n": 60, "delta": 0.5, "snr_db": 30}
    spec = {"kind": "noise", "search": "adaptive", "target_width": 0.2, "problem": problem}
    fit = bregflow.run(spec, tmp_path, workers=0).transition.iloc[0]
    assert 0.2 < fit["lower"] < fit["upper"] <= fit["lower"] + 0.2


@pytest.mark.parametrize(
    "spec",
    [SPEC, {"search": "nested"}, {"search": "adaptive"}, {}],
    ids=["noise", "nested", "adaptive", "grid"],
)
def test_a_run_with_no_block_yet_has_its_tables_and_they_are_empty(tmp_path, spec):
    problem = spec.get("problem", {"delta": 0.5, "rho": 0.2}) | {"n": [40, 80]}
    with Job(spec | {"problem": problem, "solver": [{}, {}]}, tmp_path, 0) as job:
        job.plan()
    run = bregflow.open_run(tmp_path)
    assert {"cells", "transition", "paired", "scaling"} <= set(run.tables)
    assert all(isinstance(table, pd.DataFrame) and table.empty for table in run.tables.values())
    assert run.kind.printed(run.spec, run.tables)
