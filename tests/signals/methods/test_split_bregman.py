import numpy as np
import pytest
from scipy.optimize import linprog

from bregflow.signals.methods.dictionaries import frame_for
from bregflow.signals.methods.interpolation import cubic, linear
from bregflow.signals.methods.prediction import refine
from bregflow.signals.methods.split_bregman import WEIGHTS, split_bregman
from bregflow.signals.models import MODELS
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.missing import MissingSamples

TONES = sum(np.sin(rate * np.arange(4096) + rate) for rate in (0.05, 0.71, 1.9, 2.6))


def measure(x, ratio, name="samples", block=128, noise=0.0):
    random, model = np.random.default_rng(0), MODELS[name].configured(block, 0)
    values = (model.operator(x.shape) @ x.ravel()).reshape(x.shape) + noise * random.standard_normal(x.shape)
    return Measurements(
        np.where(model.priority(random.random(x.shape)) < ratio, values, np.nan), model, noise
    )


def error(estimate, x):
    return np.linalg.norm(estimate - x) / np.linalg.norm(x)


def test_without_weights_it_reaches_the_least_total_variation_that_a_linear_program_finds():
    x = np.repeat(np.random.default_rng(1).standard_normal(16), 4)
    measured = measure(x, 0.4, "projections", 64)
    frame = frame_for("tv", x.shape, 0)
    found = split_bregman(measured, *frame, "none", rounds=150) - measured.trend
    A = np.array([measured.forward(unit)[measured.known] for unit in np.eye(64)]).T
    # The frame is periodic, and its padding is free, so the two ends are neighbours.
    D = np.roll(np.eye(64), 1, axis=0) - np.eye(64)
    best = linprog(
        np.r_[np.zeros(64), np.ones(64)],
        np.block([[D, -np.eye(64)], [-D, -np.eye(64)]]),
        np.zeros(128),
        np.hstack([A, np.zeros_like(A)]),
        measured.detrended[measured.known],
        bounds=(None, None),
    )
    np.testing.assert_allclose(A @ found, measured.detrended[measured.known], atol=1e-5)
    assert np.abs(D @ found).sum() == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("name", ["samples", "projections"])
def test_tones_far_above_half_the_mean_sampling_rate_come_back(name, weights):
    estimate = split_bregman(measure(TONES, 0.3, name), *frame_for("fourier", TONES.shape, 512), weights, 15)
    assert error(estimate[512:-512], TONES[512:-512]) < 0.01


def test_a_piecewise_constant_image_comes_back_from_a_third_of_its_fourier_coefficients():
    rows, columns = np.indices((64, 64))
    phantom = 1.0 * (np.hypot(rows - 30, columns - 34) < 22) + 0.5 * (
        (rows > 20) & (rows < 30) & (columns > 25)
    )
    measured = measure(phantom, 0.33, "fourier", 64)
    estimate = split_bregman(measured, *frame_for("tv", phantom.shape, 0), "local", 15)
    assert error(estimate, phantom) < error(measured.baseline("zero-filled"), phantom) / 10


@pytest.mark.parametrize(("gain", "offset"), [(1e-20, 0), (1e20, 0), (1, 1e7)])
def test_the_result_follows_the_units_of_the_signal(gain, offset):
    frame = frame_for("fourier", TONES.shape, 256)
    plain, scaled = (
        split_bregman(measure(x, 0.5), *frame, "local", 5) for x in (TONES, gain * TONES + offset)
    )
    assert error((scaled - offset) / gain, plain) < 1e-3


def test_a_lone_gap_in_a_clean_signal_is_filled():
    gappy = TONES.copy()
    gappy[2000:2040] = np.nan
    estimate = split_bregman(
        Measurements(gappy, MissingSamples()), *frame_for("fourier", TONES.shape, 512), "local", 5
    )
    assert error(estimate[2000:2040], TONES[2000:2040]) < 0.02


def test_a_noise_level_lets_known_samples_move_towards_the_truth():
    measured = measure(TONES, 0.7, noise=0.3)
    estimate = split_bregman(measured, *frame_for("fourier", TONES.shape, 1024), "local", 5)
    assert np.std((estimate - TONES)[measured.known]) < 0.3 / 2


def test_prediction_improves_on_the_sparse_solution_and_keeps_the_known_samples():
    measured = measure(TONES, 0.5)
    sparse = split_bregman(measured, *frame_for("fourier", TONES.shape, 128), "local", 5)
    refined = refine(measured, sparse, 24)
    assert error(refined[100:-100], TONES[100:-100]) < error(sparse[100:-100], TONES[100:-100]) / 3
    np.testing.assert_allclose(refined[measured.known], TONES[measured.known], atol=1e-5)


def test_the_spline_is_exact_on_a_cubic_but_does_not_run_away_in_a_long_gap():
    places = np.arange(400.0)
    known = (places < 100) | (places > 195)  # A gap of over a quarter always gets a line.
    np.testing.assert_allclose(cubic(places**3 * known, known), places**3, atol=1e-3)
    noise = np.random.default_rng(0).standard_normal(400)
    assert np.abs(cubic(noise * known, known)).max() <= np.abs(noise).max()


def test_linear_interpolation_is_exact_on_a_plane():
    plane = np.add.outer(np.arange(20.0), 3 * np.arange(30.0))
    known = np.pad(np.random.default_rng(0).random((18, 28)) < 0.3, 1, constant_values=True)
    np.testing.assert_allclose(linear(plane * known, known), plane, atol=1e-9)
