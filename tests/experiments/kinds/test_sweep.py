"""What all sweeps share."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import bregflow
from bregflow.execution.runs.merging import merge
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kinds import sweep
from bregflow.experiments.spec.loading import kind_of, load_spec
from bregflow.experiments.trials import columns
from bregflow.solvers.registry import METHODS
from bregflow.store.columns import as_columns
from bregflow.store.ledger import Ledger


@pytest.mark.parametrize(
    "keys",
    [
        {"problem": {"n": 20, "delta": 0.5, "rho": 0.1}},
        {"kind": "table", "size": [{"n": 20, "m": 10, "k": 1}]},
    ],
)
def test_a_worker_loads_its_kernels_once_and_before_it_times_a_trial(keys, tmp_path, monkeypatch):
    spec, ledger = load_spec({"trials": 1, **keys}), Ledger(tmp_path / "a.zarr")
    (block,) = kind_of(spec).plan(spec, ledger)
    sizes, solve, trials = [], bregflow.solve, columns.trials
    monkeypatch.setattr(sweep, "_warm", set())
    monkeypatch.setattr(
        bregflow, "solve", lambda A, b, **keys: sizes.append(A.shape[1]) or solve(A, b, **keys)
    )
    monkeypatch.setattr(
        columns, "trials", lambda spec, place, *rest: sizes.append(place["n"]) or trials(spec, place, *rest)
    )
    for _ in range(2):
        assert len(as_columns(kind_of(spec).work(spec, block.task, ledger.store)).frame) == 1
    assert sizes == [64, 64, 20, 20]


PROBLEM = {"n": 40, "delta": 0.5, "rho": [0.1, 0.9]}


def run(store, solver, **keys):
    return bregflow.run({"trials": 3, "problem": PROBLEM, "solver": solver} | keys, store, workers=0)


def test_a_named_method_is_judged_by_its_own_last_iterate(tmp_path):
    method = {"method": "lbfgs", "tol": 1e-6}
    result = run(tmp_path, [method, method | {"refine": True}], problem=PROBLEM | {"rho": 0.4})
    for number, row in result.trials.iterrows():
        instance = result.instance(number)
        alone = bregflow.solve(instance.A, instance.b, **method, refine=row["solver"] != "lbfgs")
        np.testing.assert_array_equal(instance.x, alone.x)
        assert row["algorithm"] == alone.algorithm
    refined = result.trials["algorithm"].str.contains("refined")
    assert set(result.trials["solver"][refined]) == {"lbfgs-2"}


def test_a_store_that_began_by_refining_goes_on_so(tmp_path):
    spec, ledger = (
        load_spec({"trials": 1, "problem": PROBLEM, "solver": {"method": "bb"}}),
        Ledger(tmp_path / "old"),
    )
    ledger.create(spec.as_json())
    ledger.extend(spec.as_json(), kind_of(spec).plan(spec, ledger))
    assert bregflow.open_run(tmp_path / "old").spec.solver[0].options["refine"] is True
    merge([tmp_path / "old"], tmp_path / "merged")
    solvers = [{"method": "bb"}, {"method": "lbfgs"}]
    for store, refine in {"old": True, "merged": True, "new": False}.items():
        with Job({"problem": PROBLEM, "solver": solvers}, tmp_path / store, workers=0) as job:
            job.plan()
        assert [entry.options["refine"] for entry in job.spec.solver] == [refine] * 2
    with pytest.raises(bregflow.InputError, match=r'"refine": true.*"refine": false'):
        merge([tmp_path / "old", tmp_path / "new"], tmp_path / "mixed")


def test_a_greedy_method_fails_honestly_and_is_told_k_if_it_needs_it(tmp_path, monkeypatch):
    for needs_sparsity, most in ((False, 20), (True, 18)):
        monkeypatch.setattr(METHODS["omp"], "needs_sparsity", needs_sparsity)
        result = run(tmp_path / str(most), {"method": "omp"})
        assert result.cells[["successes", "failures"]].to_numpy().tolist() == [[3, 0], [0, 3]]
        assert result.trials["iterations"].max() == most


def test_trials_from_before_the_algorithm_column_are_read_with_it_empty(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "store/format1/phase.zip", tmp_path)
    old = bregflow.open_run(tmp_path / "run.zarr")
    extended = bregflow.run(old.spec.as_json() | {"trials": 4}, tmp_path / "run.zarr", workers=0)
    assert len({tuple(frame) for frame in extended.ledger.frames()}) == 1
    assert ((extended.trials["algorithm"] == "") == (extended.trials.index < len(old.trials))).all()
