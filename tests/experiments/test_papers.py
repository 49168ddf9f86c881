from functools import cache
from importlib.resources import files

import numpy as np
import pytest

import bregflow
from bregflow.experiments import papers
from bregflow.experiments.spec.loading import load_spec


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")

    @cache
    def run(name, trials=None):
        return bregflow.run(papers.spec(name, quick=True, trials=trials), folder / name, workers=0)

    return run


def measured(run, measure):
    return run.table("comparison").query("measure == @measure")


def test_every_shipped_spec_is_listed_and_valid():
    shipped = {file.name.removesuffix(".toml") for file in files(papers).iterdir() if ".toml" in file.name}
    assert shipped == set(papers.NAMES)
    assert all(load_spec(papers.spec(name)).title for name in shipped)


def test_table_1_has_the_papers_sizes_and_mu():
    sizes = load_spec(papers.spec("bregman-1")).size
    assert max(size.n for size in sizes) == 2**20
    assert [size.options["mu"] for size in sizes] == pytest.approx(
        [0.02 / size.k**0.5 for size in sizes], 1e-5
    )


def test_trials_can_be_set_for_every_size():
    spec = load_spec(papers.spec("bregman-1", trials=20))
    assert {size.trials or spec.trials for size in spec.size} == {20}


def test_bregman_iteration_takes_about_two_steps(quick):
    run = quick("bregman-1")
    assert run.trials["iterations"].median() == 2
    assert run.trials["error"].max() < 2e-5


def test_cai_4_1_has_the_published_counts_and_errors(quick):
    run = quick("cai-4.1")
    assert measured(run, "iterations")["ratio"].tolist() == pytest.approx([1] * 6, abs=0.15)
    assert measured(run, "method_error")["ratio"].tolist() == pytest.approx([1] * 6, abs=0.25)


def test_cai_4_2_counts_the_steps_of_the_papers_two_lines(quick):
    run = quick("cai-4.2")
    assert measured(run, "method_error")["ratio"].tolist() == pytest.approx([1] * 6, abs=0.15)
    for _, row in run.trials.query("solver == 'plain'").iterrows():
        problem = run.instance(row)
        u, v, steps = np.zeros(row["n"]), np.zeros(row["n"]), 0
        while np.sum((residual := problem.b - problem.A @ u) ** 2) > row["m"] * 0.03**2:
            v += problem.A.H @ residual
            u, steps = 1.9 * np.sign(v) * np.maximum(np.abs(v) - 10, 0), steps + 1
        assert row["iterations"] == steps


def test_kicking_removes_the_stagnation(quick):
    curves = quick("osher-stagnation").table("convergence").groupby("solver")["residual"]
    still = curves.agg(lambda residual: (residual.pct_change().abs() < 1e-3).sum())
    assert still["linearized"] > 10
    assert still["kicking"] < still["linearized"] / 5


def test_osher_5_1_has_the_published_counts_for_the_dct(quick):
    counts = measured(quick("osher-5.1"), "iterations")
    assert counts[counts["size"].str.contains("dct")]["verdict"].tolist() == ["agrees"] * 2


def test_the_errors_of_osher_5_2_are_those_of_an_snr_by_the_measurements(quick):
    errors = measured(quick("osher-5.2"), "method_error")
    assert errors[errors["size"].str.contains("dct.* snr_db")]["ratio"].tolist() == pytest.approx([1, 1], 0.1)
    assert (errors[errors["size"].str.contains("signal_snr_db")]["ratio"] > 1.3).sum() == 4


def test_a_dynamic_range_of_1e10_takes_under_300_iterations(quick):
    trials = quick("osher-range", trials=1).trials
    assert trials["iterations"].max() < 300
    assert trials["method_error"].max() < 1e-10


def test_less_noise_brings_back_smaller_entries(quick):
    assert measured(quick("osher-range-noise"), "largest_missed")["verdict"].tolist() == ["agrees"] * 3


def test_the_frequencies_mostly_come_back(quick):
    trials = quick("osher-sinusoids").trials
    assert trials["success"].mean() > 0.6


def test_yins_example_has_every_published_value(quick):
    run = quick("yin-example")
    published = run.table("comparison").dropna(subset="published_mean")
    assert published["verdict"].tolist() == ["agrees"] * 41
    assert measured(run, "exact")["mean"].dropna().tolist() == [0, 0, 0, 0, 1]
    assert run.replay(2)[1]["x1"] == pytest.approx(65 / 21)


@pytest.mark.parametrize("name", ["yin-figure", "yin-4.1"])
def test_lbfgs_needs_fewer_products_than_kicking_at_every_size(quick, name):
    products = measured(quick(name), "method_products").pivot(index="size", columns="solver", values="mean")
    assert len(products) == 4
    assert (products["lbfgs"] < products["kicking"] / 2).all()
