from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.dashboard.text import summary
from bregflow.errors import InputError
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kinds.table.families import FAMILIES, draw_instance
from bregflow.experiments.run import Run
from bregflow.experiments.spec.loading import load_spec
from bregflow.instances.instance import Instance

SIZE = {"n": 64, "m": 32, "k": 3}
SPEC = {"kind": "table", "trials": 4, "size": [SIZE], "solver": [{"method": "lbfgs"}]}


def run(store, **keys):
    return bregflow.run(SPEC | keys, store, workers=0)


def instance(**size):
    cell, _ = next(load_spec(SPEC | {"size": [size]}).cells())
    return draw_instance(cell | {"seed": 0, "trial": 0})


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    sizes = [
        {"n": 128, "m": 48, "k": 4, "matrix": "dct", "trials": 2},
        SIZE | {"unit_norm": True, "scale": 3, "snr_db": 40},
        SIZE | {"options": {"max_iterations": 2}},
        SIZE,
        {"family": "sinusoids", "n": 64, "m": 40},
    ]
    solvers = [{"method": "lbfgs"}, {"method": "kicking"}]
    return run(tmp_path_factory.mktemp("table") / "mixed.zarr", size=sizes, solver=solvers, history=True)


def test_only_the_listed_sizes_are_run_and_in_their_order(mixed):
    assert mixed.cells[["m", "solver", "trials"]].to_numpy().tolist() == [
        [m, solver, trials]
        for m, trials in [(48, 2), (32, 4), (32, 4), (32, 4), (40, 4)]
        for solver in ("lbfgs", "kicking")
    ]
    assert mixed.cells["size"].nunique() == 5
    assert mixed.cells["successes"].tolist() == [2, 2, 0, 0, 0, 0, 4, 4, 4, 4]


def test_the_statistics_are_those_of_the_trials(mixed):
    trials = mixed.trials.query("solver == 'kicking' and noise_by == 'snr_db'")
    cell = mixed.cells.query("solver == 'kicking' and noise_by == 'snr_db'").iloc[0]
    assert set(trials["status"]) == {"noise_level"}
    for name in ("iterations", "error", "products"):
        values = trials[name].to_numpy()
        found = [cell[f"{name}_{statistic}"] for statistic in ("mean", "std", "max")]
        assert found == pytest.approx([values.mean(), values.std(ddof=1), values.max()])


def test_a_curve_follows_the_first_trial_to_its_end(mixed):
    first = mixed.trials.query("trial == 0")
    ends = mixed.table("convergence").groupby(["size", "solver"], sort=False).last()
    assert ends["iteration"].tolist() == first["iterations"].tolist()
    assert ends["error"].tolist() == first["method_error"].tolist()
    assert (ends["products"].to_numpy() <= first["products"]).all()


def test_every_kind_of_row_replays(mixed):
    for number in mixed.trials.query("trial == 1 and solver == 'lbfgs'").index:
        stored, again = mixed.replay(number)
        assert again["iterations"] == stored["iterations"]
        assert again["error"] == pytest.approx(stored["error"], rel=1e-3)


def test_the_summary_opens_with_labelled_axes(mixed):
    dataset = xarray.open_zarr(mixed.ledger.store.name, group="summary")
    assert dataset["m"].to_numpy().tolist() == [48, 32, 32, 32, 40]
    found = dataset["mean"].sel(solver="kicking", measure="iterations").to_numpy()
    assert found.tolist() == mixed.cells.query("solver == 'kicking'")["iterations_mean"].tolist()


@pytest.mark.parametrize("domain", ["signed", "complex"])
def test_noise_has_the_level_that_was_asked_for(domain):
    size = {"n": 16384, "m": 4096, "k": 100, "matrix": "fourier", "domain": domain, "scale": 7}
    clean = instance(**size)

    def noise(**level):
        return np.linalg.norm(instance(**size, **level).b - clean.b)

    assert noise(noise_std=0.5) == pytest.approx(0.5 * 64, rel=0.04)
    assert noise(snr_db=20) == pytest.approx(np.linalg.norm(clean.b) / 10, rel=0.04)
    assert noise(signal_snr_db=20) == pytest.approx(np.linalg.norm(clean.x0) / 10, rel=0.04)


def test_scale_and_unit_norm_change_the_same_draw():
    plain, changed = instance(**SIZE), instance(**SIZE, scale=2, unit_norm=True)
    assert np.array_equal(changed.x0, 2 * plain.x0)
    assert np.allclose(changed.A, plain.A / np.linalg.norm(plain.A, 2), rtol=0.01)
    assert np.allclose(changed.b, changed.A @ changed.x0)


def test_sinusoids_are_a_sine_and_a_cosine_of_amplitude_below_one():
    whole = instance(family="sinusoids", n=256, m=256)
    assert np.abs(whole.b.imag).max() < 1e-12
    spectrum = np.fft.rfft(whole.b.real) / 128
    for part in (spectrum.real, spectrum.imag):
        assert np.count_nonzero(np.abs(part) > 1e-9) == 1
        assert np.abs(part).max() < 1


def test_frequencies_count_as_found_only_if_they_are_the_largest_entries():
    truth = Instance(None, None, np.array([0, 2, 0, 1.0]), 0)
    scores = [
        FAMILIES["sinusoids"].score(truth, np.array(x), {})
        for x in ([0, 9, 4, 5], [0, 9, 6, 5], [0, 9, 0, 0])
    ]
    assert [score["success"] for score in scores] == [True, False, False]


def test_a_mean_agrees_within_its_share_or_two_standard_errors(tmp_path):
    counts = run(tmp_path).trials["iterations"]
    mean, edge = counts.mean(), counts.mean() + 2 * counts.sem()
    beyond = 1.01 * max(edge, mean / 0.85)
    cases = [(mean / 0.86, "agrees"), (edge - 1e-9, "agrees"), (beyond, "differs")]
    cases += [({"below": mean + 1}, "agrees"), ({"above": mean + 1}, "differs"), cases[-1]]
    # The last case returns to an earlier spec, whose summary must not be the latest one's.
    for published, verdict in [*cases, cases[0]]:
        run(tmp_path, size=[SIZE | {"published": {"lbfgs": {"iterations": published}}}])
        reopened = bregflow.open_run(tmp_path)
        assert reopened.table("comparison").set_index("measure")["verdict"]["iterations"] == verdict
        assert verdict in summary(reopened)
    assert len(reopened.trials) == 4


def test_a_store_gains_sizes_and_trials_without_changing_what_it_has(tmp_path):
    before = run(tmp_path).trials
    after = run(tmp_path, trials=5, size=[SIZE | {"k": 4}, SIZE])
    pd.testing.assert_frame_equal(after.trials.iloc[:4], before)
    assert after.cells[["k", "trials"]].to_numpy().tolist() == [[4, 5], [3, 5]]


def test_a_run_can_be_read_before_any_block_is_whole(tmp_path):
    with Job(SPEC, tmp_path, workers=0) as job:
        job.plan()
        planned = Run(job.ledger)
        assert all(table.empty and "size" in table for table in planned.tables.values())
        assert summary(planned) == ""


def test_a_solver_that_raises_costs_only_its_own_trials(tmp_path):
    solvers = [{"method": "lbfgs"}, {"method": "linearized", "step": 100}]
    result = run(tmp_path, solver=solvers, history=True)
    assert result.cells[["successes", "errors"]].to_numpy().tolist() == [[4, 0], [0, 4]]
    assert result.cells["iterations_mean"].isna().tolist() == [False, True]
    assert "unstable" in summary(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"m": 65}, r"size\[2\].m: 65 is more than n = 64"),
        ({"k": None}, r"size\[2\].k: is required"),
        ({"n": [64, 128]}, r"size\[2\].n: should be a valid integer"),
        ({"matrix": "hadamard", "n": 65}, "not a power of two"),
        ({"delta": 0.5}, r"size\[2\].delta: is a key of kind = .phase"),
        ({"snr_db": 1, "noise_std": 1}, "give one"),
        ({"family": "sinusoids"}, r"size\[2\].k: the family 'sinusoids' settles this"),
        ({"options": {"alpa": 1}}, "did you mean 'alpha'"),
        ({"options": {"method": "bb"}}, r"add a \[\[solver\]\]"),
        ({"published": {"lbgfs": {}}}, "did you mean 'lbfgs'"),
        ({"published": {"lbfgs": {"iteration": 3}}}, "did you mean 'iterations'"),
        ({"published": {"lbfgs": {"method_error": 3}}}, "history = true"),
        ({}, r"size\[2\]: repeats size\[1\]"),
    ],
)
def test_a_wrong_size_is_refused_by_its_place(change, message):
    with pytest.raises(InputError, match=message):
        load_spec(SPEC | {"size": [SIZE, SIZE | change]})


def test_the_example_is_a_valid_spec():
    spec = load_spec(Path(__file__).parents[3] / "examples" / "table.toml")
    assert [cell["matrix"] for cell, _ in spec.cells()] == ["dct", "dct", "gaussian"]
