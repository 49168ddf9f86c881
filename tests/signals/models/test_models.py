"""What every measurement model must do. A model that is added to `MODELS` is tested here."""

import pickle

import numpy as np
import pytest

import bregflow
from bregflow.operators import adjoint_test
from bregflow.signals.methods.blends import Blend, NamedSolver, Sparse
from bregflow.signals.models import MODELS
from bregflow.signals.models.base import Measurements
from bregflow.signals.sources import InMemory

SIGNALS = {
    "series": sum(np.sin(rate * np.arange(1000) + 1) for rate in (0.21, 0.33, 0.52)),
    "image": np.cos(np.tensordot([0.5, 0.9], np.indices((37, 50)), 1)) + np.sin(0.7 * np.arange(50)),
}


@pytest.fixture(params=MODELS)
def name(request):
    return request.param


@pytest.fixture(params=SIGNALS)
def x(request):
    return SIGNALS[request.param]


def simulated(name, x, ratio, noise=()):
    model = MODELS[name].configured(block=16, seed=3)
    return model, model.simulate(InMemory(x[..., None], (*x.shape, 1)), ratio, 0, noise)


def measure(name, x, ratio=0.6):
    model, reader = simulated(name, x, ratio)
    (calibrated,) = model.calibrated(reader)
    return Measurements(reader.read(0, len(x))[..., 0], pickle.loads(pickle.dumps(calibrated)))


def projected(measured, x, scale=2.0):
    scaled = ((x - measured.trend) / scale).astype(np.float32)
    measured.model.projection(measured, scale)(scaled)
    return measured.trend + scale * scaled


@pytest.mark.parametrize("shape", [(1,), (37,), (1, 9), (33, 50)])
def test_its_operator_is_orthonormal_even_with_a_short_last_block(name, shape):
    A = MODELS[name].configured(block=16, seed=3).operator(shape)
    y = np.random.default_rng(0).standard_normal(A.shape[0])
    assert adjoint_test(A)
    np.testing.assert_allclose(A @ (A.H @ y), y, atol=1e-12)


def test_a_simulation_keeps_its_ratio_and_all_that_a_smaller_one_keeps(name, x):
    few, many = measure(name, x, 0.3), measure(name, x, 0.7)
    assert (few.known.mean(), many.known.mean()) == pytest.approx((0.3, 0.7), abs=0.04)
    assert many.known[few.known].all()
    np.testing.assert_allclose(many.values[many.known], many.forward(x)[many.known], atol=1e-12)


def test_a_simulation_is_the_same_however_it_is_sliced(name, x):
    _, reader = simulated(name, x, 0.5, noise=(0.1,))
    np.testing.assert_array_equal(np.r_[reader.read(0, 32), reader.read(32, len(x))], reader.read(0, len(x)))


def test_its_projection_is_onto_a_convex_set_that_holds_the_truth(name, x):
    measured, anywhere = measure(name, x), np.random.default_rng(0).standard_normal(x.shape)
    nearest = projected(measured, anywhere)
    np.testing.assert_allclose(projected(measured, x), x, atol=1e-5)
    np.testing.assert_allclose(projected(measured, nearest), nearest, atol=1e-5)
    np.testing.assert_allclose(measured.forward(nearest - x)[measured.known], 0, atol=1e-5)
    assert np.vdot(anywhere - nearest, x - nearest) < 1e-3


def test_its_baselines_and_its_finished_result_fit_the_measurements(name, x):
    measured = measure(name, x)
    for start in map(measured.baseline, measured.baselines):
        np.testing.assert_allclose(projected(measured, start), start, atol=1e-5)
    np.testing.assert_allclose(measured.model.finish(measured, x), x, atol=1e-12)


def test_with_everything_known_there_is_nothing_to_solve(name, x):
    measured = measure(name, x, 1.0)
    np.testing.assert_allclose(measured.model.closed_form(measured), x, atol=1e-12)


def test_a_fold_scores_known_measurements_that_training_cannot_see(name, x):
    measured = measure(name, x)
    fold = measured.model.hold_out(measured, 0.1, np.random.default_rng(0))
    assert 0.01 < fold.held.sum() / measured.known.sum() < 0.3
    assert fold.weights[fold.held].mean() == pytest.approx(1)
    np.testing.assert_array_equal(fold.training.known, measured.known & ~fold.held)
    assert measured.known[fold.held].all()
    assert (fold.training.values != measured.values)[fold.held].all()
    np.testing.assert_allclose(projected(fold.training, x), x, atol=1e-5)
    np.testing.assert_allclose(fold.errors(x), 0, atol=1e-12)
    assert np.abs(fold.errors(fold.training.baseline(measured.baselines[0]))).mean() > 1e-3


def test_sparse_recovery_beats_its_baselines(name, x):
    measured = measure(name, x)
    error = np.linalg.norm(
        Blend.of(Sparse("fourier", "local", 256 if x.ndim == 1 else 32)).fill(measured) - x
    )
    assert error < 0.7 * min(np.linalg.norm(measured.baseline(one) - x) for one in measured.baselines)


def test_a_named_solver_fits_its_measurements(name):
    measured = measure(name, SIGNALS["series"][:100])
    found = NamedSolver("fourier", 32, '{"method": "lbfgs", "max_iterations": 5000}').fill(measured)
    np.testing.assert_allclose(
        measured.forward(found)[measured.known], measured.values[measured.known], atol=0.02
    )


def test_a_spec_can_sweep_it_and_an_estimate_is_given_only_where_it_holds(name, tmp_path):
    np.save(tmp_path / "x.npy", SIGNALS["series"])
    spec = {"kind": "signal", "input": tmp_path / "x.npy", "problem": {"measurement": name, "delta": 0.6}}
    (cell,) = bregflow.run(spec | {"solver": {"window": 256}}, tmp_path / "run", workers=0).cells.itertuples()
    assert cell.recovered_snr_db > cell.baseline_snr_db + 3
    assert np.isnan(cell.estimated_snr_db) == bool(MODELS[name].why_no_estimate)
