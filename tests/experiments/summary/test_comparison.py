import numpy as np
import pytest

import bregflow
from bregflow.solvers.registry import METHODS

PROBLEM = {"n": 40, "delta": 0.5, "rho": [0.1, 0.3, 0.9]}
SOLVERS = [{"label": "exact"}, {"label": "blunt", "method": "lbfgs", "alpha": 0.5}]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The second solver joins later and has fewer trials, so pairs lie in different blocks."""
    store = tmp_path_factory.mktemp("compared")
    alone = bregflow.run({"trials": 12, "problem": PROBLEM, "solver": SOLVERS[:1]}, store, workers=0)
    assert set(alone.tables) == {"cells", "transition"}
    return bregflow.run({"trials": 10, "problem": PROBLEM, "solver": SOLVERS}, store, workers=0)


def test_differences_are_taken_instance_by_instance(run):
    paired = run.table("paired")
    assert paired[["solver", "baseline", "pairs"]].to_numpy().tolist() == [["blunt", "exact", 10]] * 3
    wide = run.trials.query("trial < 10").set_index(["solver", "k", "trial"])
    blunt, exact = wide.loc["blunt"], wide.loc["exact"]
    difference = (1.0 * blunt["success"] - exact["success"]).groupby("k").mean()
    np.testing.assert_allclose(paired["success_difference"], difference)
    assert paired["success_difference_upper"][1] < 0
    logs = np.log(blunt["products"] / exact["products"]).groupby("k")
    np.testing.assert_allclose(paired["products_ratio"], np.exp(logs.mean()))
    np.testing.assert_allclose(paired["products_ratio_upper"], np.exp(logs.mean() + 2.262157 * logs.sem()))


def test_the_fastest_is_among_those_that_succeed(run):
    cells = run.trials.groupby(["k", "solver"]).agg({"success": "mean", "seconds": "median"})
    reliable = cells.query("success >= 0.9")["seconds"]
    expected = [reliable[k].idxmin() if k in reliable else "" for k in (2, 6, 18)]
    assert run.table("fastest")["solver"].tolist() == expected
    assert expected[0] != "" == expected[-1]


def test_nested_searches_are_paired_by_their_critical_rho(tmp_path):
    run = bregflow.run(
        {"search": "nested", "trials": 6, "problem": PROBLEM, "solver": SOLVERS}, tmp_path, workers=0
    )
    rho = run.trials.groupby("solver")["rho"].mean()
    assert run.table("paired")["rho_difference"].item() == pytest.approx(rho["blunt"] - rho["exact"])


def test_a_method_that_cannot_solve_the_domain_is_refused_before_anything_starts(tmp_path):
    problem = PROBLEM | {"domain": ["signed", "nonnegative"]}
    spec = {"problem": problem, "solver": {"method": "linearized", "smoothing": 0.1}}
    with pytest.raises(bregflow.InputError, match=r"'linearized' cannot run with domain = .nonnegative"):
        bregflow.run(spec, tmp_path / "run", workers=0)
    assert not (tmp_path / "run").exists()


def test_a_run_in_which_every_trial_raised_has_failed(tmp_path):
    spec = {"trials": 2, "problem": PROBLEM, "solver": {"method": "linearized", "step": 1e6}}
    for _ in ("run", "resumed"):
        with pytest.raises(bregflow.RunError, match=r"none of the 6 trials gave an answer.*step"):
            bregflow.run(spec, tmp_path, workers=0)
    assert bregflow.open_run(tmp_path).cells["errors"].sum() == 6


@pytest.mark.parametrize("method", METHODS)
def test_a_method_is_either_refused_or_runs_in_every_domain(tmp_path, method):
    for domain in ("signed", "nonnegative", "complex"):
        problem = {"n": 20, "delta": 0.5, "rho": 0.1, "domain": domain}
        spec = {"trials": 1, "problem": problem, "solver": {"method": method, "max_iterations": 5}}
        try:
            assert not bregflow.run(spec, tmp_path / domain, workers=0).cells["errors"].any()
        except bregflow.InputError:
            assert domain != "signed"
            assert not (tmp_path / domain).exists()
