import numpy as np
import pytest

import bregflow
from bregflow.execution.runs.runner import Job
from bregflow.experiments.run import problem_lines

PLANE = {"n": 24, "delta": [0.3, 0.5], "rho": [0.2, 0.8]}


def run_of(spec, store):
    return bregflow.run({"trials": 2} | spec, store, workers=0)


@pytest.mark.parametrize(
    ("spec", "axes"),
    [
        ({"problem": PLANE | {"n": [24, 30]}, "solver": [{}, {"method": "omp"}]}, "solver n delta rho trial"),
        ({"kind": "noise", "problem": PLANE | {"snr_db": 30}}, "solver delta rho snr_db trial"),
        ({"problem": {"n": 24, "m": [8, 16], "k": 2}}, "solver m k trial"),
        ({"search": "nested", "problem": {"n": 24, "delta": 0.5}}, "solver delta trial"),
        ({"search": "adaptive", "budget": 20, "problem": {"n": 24, "k": 3}}, "solver m k trial"),
        ({"search": "adaptive", "budget": 20, "problem": {"n": 24, "delta": 0.5}}, "solver delta rho trial"),
        ({"kind": "table", "size": [{"n": 24, "m": 12, "k": 2}]}, "row"),
    ],
)
def test_the_dataset_has_every_trial_once_in_its_place(spec, axes, tmp_path):
    run = run_of(spec, tmp_path)
    dataset = run.to_xarray()
    assert set(dataset.dims) == set(axes.split())
    flat = dataset.to_dataframe().reset_index().dropna(subset="row").sort_values("row")
    assert flat["row"].tolist() == run.trials.index.tolist()
    for name in ("solver", "n", "m", "trial", "success", "status", "seconds"):
        assert flat[name].tolist() == run.trials[name].tolist()


def test_the_seeds_of_merged_runs_are_an_axis(tmp_path):
    from bregflow.execution.runs.merging import merge

    stores = [str(tmp_path / f"{seed}.zarr") for seed in (0, 1)]
    for seed, store in enumerate(stores):
        run_of({"seed": seed, "problem": PLANE}, store)
    dataset = merge(stores, str(tmp_path / "both.zarr"))[0].to_xarray()
    assert dataset["rho"].values.tolist() == PLANE["rho"]
    assert dataset["success"].count(["seed", "trial"]).values.tolist() == [[[4, 4], [4, 4]]]


def test_a_run_without_trials_shows_itself_and_has_no_dataset(tmp_path):
    with Job({"problem": PLANE}, tmp_path, workers=0) as job:
        job.plan()
    run = bregflow.open_run(tmp_path)
    assert "0 of 80 trials" in run._repr_html_()
    with pytest.raises(bregflow.InputError, match="no trials yet"):
        run.to_xarray()


def test_a_notebook_shows_the_tables_and_labels_stay_text(tmp_path):
    run = run_of({"problem": PLANE, "solver": [{"label": "<i>"}, {"method": "omp"}]}, tmp_path)
    html = run._repr_html_()
    assert isinstance(run, bregflow.Run)
    assert all(words in html for words in ("16 of 16 trials", "<th>rho50</th>", "&lt;i&gt;", "paired"))
    assert "<i>" not in html
    assert f"{np.float64(run.transition['theory'].iloc[0]):.4g}" in html


@pytest.mark.parametrize(("trials", "words"), [(1, "1 trial"), (2, "2 trials")])
def test_trials_that_went_wrong_are_counted_in_words(tmp_path, trials, words):
    solver = {"method": "linearized", "max_iterations": 1, "refine": False}
    run = run_of({"trials": trials, "problem": {"n": 24, "m": 12, "k": 4}, "solver": solver}, tmp_path)
    assert problem_lines(run) == [f"{words} stopped without converging"]
