"""m and k as axes, and the keys of the structures."""

import re

import numpy as np
import pytest
import xarray

import bregflow
from bregflow.dashboard import site, text
from bregflow.experiments.spec.changes import differences
from bregflow.experiments.spec.loading import load_spec
from bregflow.theory import critical_rho, measurements_needed

PROOF = {"judge": "proof", "trials": 20}
MATRIX = {"structure": "low_rank", "shape": [4, 5], "n": None}


@pytest.mark.parametrize("search", ["grid", "adaptive", "nested"])
def test_given_k_the_transition_is_in_measurements(tmp_path, search):
    problem = {"n": 80, "k": [4, 10], "m": [10, 16, 22, 28, 34, 44]}
    keys = PROOF | {"search": search} | ({"target_width": 0.08} if search == "adaptive" else {})
    run = bregflow.run(keys | {"problem": problem}, tmp_path, workers=0)
    fits, needed = run.transition, [measurements_needed(80, k, 0.5) for k in (4, 10)]
    assert fits["k"].tolist() == [4, 10]
    assert fits["m50"].tolist() == pytest.approx(needed, abs=2.5)
    assert (np.diff(fits[["m10", "lower", "m50", "upper", "m90"]]) > 0).all()
    assert critical_rho(fits["theory"] / 80) * fits["theory"].to_numpy() == pytest.approx([4, 10])
    assert xarray.open_zarr(tmp_path, group="summary")["m50"].sel(k=10).values.item() == fits["m50"][1]
    assert "m50 in measurements" in text.summary(run)
    np.testing.assert_array_equal(site.figure(run)[0].layers[0].y, fits["m50"])


def test_m_and_k_give_the_instances_of_their_ratios_and_one_m_is_fitted_along_k(tmp_path):
    counts, ratios = {"n": 40, "m": 20, "k": [2, 8, 16]}, {"n": 40, "delta": 0.5, "rho": [0.1, 0.4, 0.8]}
    first, second = (
        bregflow.run(PROOF | {"problem": problem}, tmp_path / name, workers=0)
        for name, problem in (("a", counts), ("b", ratios))
    )
    assert first.trials["checksum"].equals(second.trials["checksum"])
    assert first.transition["k50"].item() == pytest.approx(20 * second.transition["rho50"].item())
    assert next(differences(first.spec, [second.spec])).startswith("the pair of axes")
    assert set(second.spec.as_json()["problem"]) == {"matrix", "signal", "domain", *ratios}


def test_a_column_that_does_not_cross_says_so_in_measurements(tmp_path):
    run = bregflow.run(PROOF | {"problem": {"n": 60, "m": [24, 30], "k": [1, 28]}}, tmp_path, workers=0)
    assert run.transition["note"].tolist() == [
        "never crosses: success is above 50% from m = 24",
        "never crosses: success stays below 50% up to m = 30",
    ]


def test_a_mask_samples_the_entries_of_a_matrix_which_is_completed_from_enough_of_them(tmp_path):
    problem = {
        "structure": "low_rank",
        "shape": [8, 10],
        "matrix": "mask",
        "signal": "signs",
        "k": 1,
        "m": [12, 70],
    }
    run = bregflow.run({"trials": 1, "problem": problem}, tmp_path, workers=0)
    instance = run.instance(1)
    assert np.array_equal(instance.b, instance.x0[instance.A.rows])
    assert run.trials["success"].tolist() == [False, True]
    assert run.transition["theory"].isna().all()


def test_a_compressible_signal_is_judged_beside_its_best_k_terms(tmp_path):
    problem = {"structure": "compressible", "decay": 2, "n": 60, "m": [8, 50], "k": 6}
    run = bregflow.run({"trials": 2, "problem": problem}, tmp_path, workers=0)
    sizes = np.sort(abs(run.instance(0).x0))[::-1]
    np.testing.assert_allclose(sizes, np.arange(1.0, 61) ** -2)
    for table in (run.trials, run.cells):
        np.testing.assert_allclose(table["best_k_error"], np.linalg.norm(sizes[6:]) / np.linalg.norm(sizes))
    assert run.trials["success"].tolist() == [False, False, True, True]
    assert "best_k_error" in text.summary(run).splitlines()[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delta": 0.5}, "problem.m: stands in place of delta"),
        ({"rho": 0.5}, "problem.k: stands in place of rho"),
        ({"m": 41}, "problem.m: 41 is more than n = 40"),
        ({"m": 20.5}, "problem.m: should be a valid integer"),
        ({"k": 0}, "problem.k: should be greater than or equal to 1"),
        ({"m": None}, "problem.delta: is required, or m"),
        ({"n": None}, "problem.n: is required"),
        ({"structure": "piecewise", "k": 40}, "40 is more than these signals can have, which is 39"),
        ({"structure": "piecewise", "domain": "complex"}, 'has no domain = "complex"'),
        ({"structure": "compressible", "decay": 0}, "problem.decay: should be greater than 0"),
        ({"decay": 2}, 'problem.decay: needs structure = "compressible"'),
        (MATRIX | {"k": 5}, "which is 4"),
        (MATRIX | {"n": 40}, "problem.n: the shape has 20 entries"),
        (MATRIX | {"shape": 20}, "problem.shape: should be the rows and columns"),
        (MATRIX | {"shape": None}, "problem.shape: is required"),
        (MATRIX | {"k": None, "rho": 0.5, "m": 7}, "less than the 8 degrees of freedom of rank 1"),
    ],
)
def test_sizes_that_cannot_be_are_refused(change, message):
    problem = {
        key: value for key, value in ({"n": 40, "m": 20, "k": 2} | change).items() if value is not None
    }
    with pytest.raises(bregflow.InputError, match=re.escape(message)):
        load_spec({"problem": problem})


def test_a_range_of_counts_is_rounded():
    m, k = {"start": 10, "stop": 30, "count": 4}, {"start": 1, "stop": 2, "count": 5}
    problem = load_spec({"problem": {"n": 40, "m": m, "k": k}}).problem
    assert (problem.m, problem.k) == ([10, 17, 23, 30], [1, 2])
