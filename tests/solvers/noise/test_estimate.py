"""Estimates from noisy measurements, against the oracle and against BPDN."""

import numpy as np
import pytest

import bregflow
from bregflow import L1, operators
from bregflow.solvers.registry import METHODS

# These solve a problem that the noise level sets, where the others stop an iteration by it.
POSED_BY_THE_NOISE = ("auto", "reweighted", "sparsest", "lasso", "bpdn")


def noisy(clean, snr_db, seed):
    random = np.random.default_rng([seed, 1])
    deviation = np.linalg.norm(clean) / len(clean) ** 0.5 * 10 ** (-snr_db / 20)
    noise = random.standard_normal(len(clean))
    if np.iscomplexobj(clean):
        noise = (noise + 1j * random.standard_normal(len(clean))) / 2**0.5
    return clean + deviation * noise, deviation


def by_name(A, b, method, k, **options):
    return bregflow.solve(
        A, b, method=method, sparsity=k if METHODS[method].needs_sparsity else None, **options
    )


def error(estimate, x):
    return np.linalg.norm(estimate - x) / np.linalg.norm(x)


def test_auto_is_within_a_quarter_of_least_squares_on_the_true_support(planted):
    ours, oracle = [], []
    for seed in range(20):
        A, x, clean = planted(300, 1000, 30, seed)
        b, deviation = noisy(clean, 25, seed)
        result = bregflow.solve(A, b, noise_std=deviation)
        assert (result.status, result.converged, result.certified) == ("noise_level", True, False)
        assert np.count_nonzero(result.x) < 100
        ours.append(error(result.x, x))
        oracle.append(error(np.linalg.lstsq(A[:, x != 0], b)[0], x[x != 0]))
    assert np.mean(ours) <= 1.25 * np.mean(oracle)


def power_law(x):
    return np.sign(x) / np.random.default_rng(0).permutation(np.arange(1, len(x) + 1))


BLUR = np.exp(-(np.subtract.outer(np.arange(0, 200, 2), np.arange(200)) ** 2) / 8)
ROWS = np.random.default_rng(0).choice(200, 70, replace=False)
BLOCKS = np.arange(200) // 4 % 12 == 1
# The sparsity, the SNR, what to make of A and x, the regularizer, and the error allowed against BPDN's.
SETTINGS = {
    "high SNR": (7, 80, lambda A, x: (A, x), None, 0.6),
    "low SNR": (7, 5, lambda A, x: (A, x), None, 1),
    "near the transition": (20, 25, lambda A, x: (A, x), None, 0.7),
    "past the transition": (45, 25, lambda A, x: (A, x), None, 1),
    "compressible": (200, 25, lambda A, x: (A, power_law(x)), None, 1),
    "tall": (7, 15, lambda A, x: (A.T, x[np.argsort(-abs(x))[:70]]), None, 0.8),
    "non-negative": (14, 20, lambda A, x: (A, abs(x)), L1(nonnegative=True), 0.7),
    "non-negative fourier": (
        20,
        20,
        lambda A, x: (operators.PartialFourier(200, ROWS), abs(x)),
        L1(None, True),
        0.8,
    ),
    "complex": (10, 20, lambda A, x: (operators.PartialFourier(200, ROWS), x * (1 + 1j)), None, 0.7),
    "cosines": (200, 20, lambda A, x: (operators.PartialDCT(200, ROWS), power_law(x)), None, 1),
    "zeros and ones": (7, 35, lambda A, x: (1.0 * (A > 0), x), None, 0.7),
    "blur": (4, 35, lambda A, x: (BLUR, x), None, 1),
    "weighted": (7, 30, lambda A, x: (A, x), L1(np.linspace(0, 1, 200) ** 0.1), 0.7),
    "groups": (200, 30, lambda A, x: (A, x * BLOCKS), bregflow.GroupL1(4), 0.7),
    "total variation": (5, 30, lambda A, x: (A, np.cumsum(x)), bregflow.TotalVariation(), 1.01),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_auto_is_no_worse_than_bpdn_on_average(planted, name):
    k, snr_db, arrange, J, allowed = SETTINGS[name]
    ours, theirs = [], []
    # A gain of a few percent takes more instances to show.
    for seed in range(32 if allowed >= 1 else 8):
        A, x = arrange(*planted(70, 200, k, seed)[:2])
        b, deviation = noisy(A @ x, snr_db, seed)
        ours.append(error(bregflow.solve(A, b, noise_std=deviation, regularizer=J).x, x))
        theirs.append(error(bregflow.bpdn(A, b, deviation * len(b) ** 0.5, regularizer=J).x, x))
    assert np.mean(ours) <= allowed * np.mean(theirs)


def test_a_doubtful_posterior_mean_never_spoils_an_accurate_bpdn(planted):
    """Equal magnitudes near the transition are the hardest case for the prior."""
    for seed in range(20):
        A, x, _ = planted(70, 200, 22, seed)
        x = np.sign(x)
        b, deviation = noisy(A @ x, 70, seed)
        theirs = error(bregflow.bpdn(A, b, deviation * 70**0.5).x, x)
        assert error(bregflow.solve(A, b, noise_std=deviation).x, x) <= 2 * theirs


def test_a_noise_level_below_rounding_gives_the_exact_answer(planted):
    A, x, b = planted()
    np.testing.assert_allclose(bregflow.solve(A, b, noise_std=1e-200).x, x, atol=1e-8)


@pytest.mark.parametrize(("scale_A", "scale_b"), [(1e-12, 1e12), (1e12, 1e-12)])
def test_the_estimate_follows_the_scale_of_the_data(planted, scale_A, scale_b):
    A, _, clean = planted()
    b, deviation = noisy(clean, 25, 0)
    scaled = bregflow.solve(scale_A * A, scale_b * b, noise_std=scale_b * deviation)
    np.testing.assert_allclose(
        scaled.x * scale_A / scale_b, bregflow.solve(A, b, noise_std=deviation).x, atol=1e-9
    )


@pytest.mark.parametrize("method", [method for method in METHODS if method not in POSED_BY_THE_NOISE])
def test_a_method_stops_at_the_first_iterate_within_the_noise(planted, method):
    A, x, clean = planted(70, 200, 7)
    b, deviation = noisy(clean, 25, 0)
    result = by_name(A, b, method, 7, noise_std=deviation, history=True)
    residuals = result.history.residual * np.linalg.norm(b)
    assert result.status == "noise_level"
    # With only k entries the last fit may leave all of the noise, which can be longer than expected.
    allowed = np.linalg.norm(b - clean) if METHODS[method].needs_sparsity else 0
    assert residuals[-1] <= max(deviation * 70**0.5, allowed)
    assert deviation * 70**0.5 < residuals[:-1].min()
    assert error(result.x, x) < 0.15


@pytest.mark.parametrize("method", METHODS)
def test_noise_std_resolves_a_tall_inconsistent_system(planted, method):
    A, x, clean = planted(120, 40, 5)
    # Where a line search crosses the noise level depends on rounding, so one draw's error does too.
    draws = [noisy(clean, 25, seed) for seed in range(7)]
    results = [by_name(A, b, method, 5, noise_std=deviation) for b, deviation in draws]
    assert {result.status for result in results} == {
        "converged" if method in ("lasso", "bpdn") else "noise_level"
    }
    # The papers of these fix a shrinkage that is not the best here. They still err by less than the noise.
    bound = 10 ** (-25 / 20) if method in ("amp", "reweighted", "lasso") else 0.035
    assert np.mean([error(result.x, x) for result in results]) < bound


@pytest.mark.parametrize("method", METHODS)
def test_noise_above_the_signal_gives_almost_nothing(planted, method):
    A, x, b = planted()
    assert np.linalg.norm(by_name(A, b, method, 5, noise_std=50).x) < 0.01 * np.linalg.norm(x)


def test_a_noise_level_far_too_low_for_a_tall_system_is_reported(planted):
    A, _, clean = planted(120, 40, 5)
    b, deviation = noisy(clean, 25, 0)
    with pytest.warns(bregflow.ConvergenceWarning, match="noise_std that covers"):
        assert bregflow.solve(A, b, noise_std=deviation / 10).status == "inconsistent"


@pytest.mark.parametrize(("snr_db", "matrix_free"), [(15, False), (45, False), (30, True)])
def test_an_unknown_noise_level_is_found_on_held_out_measurements(planted, snr_db, matrix_free):
    A, x, _ = planted(120, 300, 10)
    A = operators.PartialDCT(300, np.random.default_rng(0).choice(300, 120, False)) if matrix_free else A
    b, deviation = noisy(A @ x, snr_db, 0)
    result = bregflow.solve(A, b, noise_std="auto")
    assert result.noise_std == pytest.approx(deviation, rel=0.3)
    assert error(result.x, x) <= 1.3 * error(bregflow.solve(A, b, noise_std=deviation).x, x)


def test_an_unknown_noise_level_of_zero_gives_basis_pursuit(planted):
    A, x, b = planted(60, 120, 5)
    result = bregflow.solve(A, b, noise_std="auto")
    assert result.noise_std is None
    assert result.certified
    np.testing.assert_allclose(result.x, x, atol=1e-8)


def test_too_few_measurements_to_hold_out_are_refused():
    with pytest.raises(bregflow.InputError, match="10 measurements or more"):
        bregflow.solve(np.eye(3), [1, 2, 3], noise_std="auto")


def test_a_column_that_repeats_another_in_smaller_units_gets_no_weight(planted):
    A, x, b = planted(60, 120, 5)
    A = np.column_stack([A, A[:, x != 0] / 2.54])
    noisy = b + 0.003 * np.random.default_rng(1).standard_normal(60)
    assert np.linalg.norm(bregflow.solve(A, noisy, noise_std=0.003).x - np.r_[x, np.zeros(5)]) < 0.03
