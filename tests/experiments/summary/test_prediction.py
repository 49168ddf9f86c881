"""That each row has the prediction that holds for it, and that measured transitions agree."""

import numpy as np
import pandas as pd
import pytest

import bregflow
from bregflow.dashboard import site
from bregflow.experiments.summary.prediction import named_predictions, predicted_m, predicted_rho
from bregflow.theory import critical_rho

ROW = {"matrix": "gaussian", "domain": "signed", "n": 400, "m": 200, "k": 100}
BLOCKS = {"structure": "block", "block_size": 4}
SQUARE = {"structure": "low_rank", "shape": "20x20"}


def test_square_matrices_need_their_known_shares_of_measurements_and_sides_can_be_swapped():
    needed = [predicted_m(ROW | SQUARE | {"k": rank}) / 400 for rank in (2, 4, 6, 20)]
    assert needed == pytest.approx([0.3511, 0.5717, 0.7253, 1], abs=6e-5)
    wide, tall = (predicted_m(ROW | SQUARE | {"shape": shape, "k": 2}) for shape in ("10x40", "40x10"))
    assert wide == tall > 400 * needed[0]


def test_l1_on_blocks_has_the_curve_of_sparse_signals():
    assert predicted_rho(ROW | BLOCKS | {"regularizer": "l1"}) == critical_rho(0.5)
    assert predicted_rho(ROW | BLOCKS | {"regularizer": "group"}) == pytest.approx(0.5102, abs=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        SQUARE | {"matrix": "mask"},
        SQUARE | {"regularizer": "l1"},
        {"regularizer": "tv"},
        {"structure": "compressible", "decay": 1.5},
        {"structure": "mine:signal"},
    ],
)
def test_nothing_is_predicted_where_no_curve_holds(keys):
    assert np.isnan([predicted_rho(ROW | keys), predicted_m(ROW | keys | {"k": 4})]).all()


def test_a_curve_that_is_only_for_comparison_says_whose_it_is():
    table = pd.DataFrame([ROW | SQUARE | {"matrix": "mask", "snr_db": 20}])
    assert list(named_predictions(table)) == ["nuclear norm, 20 × 20, Gaussian matrices, no noise"]


def test_a_solver_can_ignore_the_structure_and_gets_its_own_theory(tmp_path):
    solvers = [{}, {"label": "l1", "regularizer": "L1"}, {"method": "omp", "regularizer": "l1"}]
    spec = {"trials": 2, "problem": BLOCKS | {"n": 200, "m": 100, "k": [8, 44]}, "solver": solvers}
    run = bregflow.run(spec, tmp_path, workers=0)
    errors = run.trials.query("k == 44").groupby("solver")["error"].max()
    assert errors["auto"] < 1e-6 < 1e-3 < errors["l1"]
    assert run.transition["theory"].tolist() == pytest.approx([0.5102, 0.3857, 0.3857], abs=1e-4)
    names = [layer.name for layer in site.figure(run)[0].layers[-2:]]
    assert names == ["theory: group norm, blocks of 4", "theory: ℓ1, Donoho–Tanner"]


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"regularizer": "groups"}, "did you mean 'group'"),
        ({"regularizer": "nuclear"}, "needs a structure with shape"),
        ({"method": "omp"}, 'give it regularizer = "l1"'),
    ],
)
def test_a_regularizer_that_does_not_fit_is_refused(tmp_path, solver, message):
    with pytest.raises(bregflow.InputError, match=message):
        bregflow.run({"problem": BLOCKS | {"n": 40, "m": 20, "k": 4}, "solver": solver}, tmp_path, workers=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [BLOCKS | {"n": 400, "k": 100}, SQUARE | {"k": [2, 4]}, {"structure": "piecewise", "n": 400, "k": 40}],
    ids=["block", "low_rank", "piecewise"],
)
def test_the_measured_m50_is_within_three_percent_of_theory(tmp_path, problem):
    spec = {"search": "adaptive", "target_width": 0.01, "problem": problem}
    fits = bregflow.run(spec, tmp_path, workers=0).transition
    print(fits[["k", "m50", "lower", "upper", "theory", "trials"]])
    assert fits["m50"].tolist() == pytest.approx(fits["theory"].tolist(), rel=0.03)
