import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import bregflow
from bregflow import L1, operators
from bregflow.solvers.core import gram
from bregflow.solvers.methods.message_passing.amp import minimax_threshold
from bregflow.solvers.noise.prior import GaussianMixture

pytestmark = pytest.mark.filterwarnings("ignore::bregflow.ConvergenceWarning")


def soft(v, t):
    return np.sign(v) * np.maximum(abs(v) - t, 0)


def recovers(A, x, **options):
    result = bregflow.solve(A, A @ x, **options)
    right = np.linalg.norm(result.x - x) < 1e-6 * np.linalg.norm(x)
    assert right == result.converged
    return right


@pytest.mark.parametrize("delta", [0.1, 0.5, 0.9])
def test_the_threshold_maximizes_the_sparsity_of_donoho_maleki_and_montanari(delta):
    def rho(t):
        risk = (1 + t * t) * norm.cdf(-t) - t * norm.pdf(t)
        return (1 - 2 / delta * risk) / (1 + t * t - 2 * risk)

    best = minimize_scalar(lambda t: -rho(t), bounds=(0.01, 4)).x
    assert minimax_threshold(delta, "signed") == pytest.approx(best, abs=1e-4)


def test_the_iterates_of_amp_are_those_of_the_paper(planted):
    A, _, b = planted(50, 100, 15)
    A, seen = A / np.linalg.norm(A, axis=0), []
    bregflow.solve(A, b, method="amp", threshold=1.2, max_iterations=10, callback=seen.append)
    x, z = np.zeros(100), b
    for progress in seen:
        x = soft(x + A.T @ z, 1.2 * np.sqrt(np.mean(z**2)))
        z = b - A @ x + z * np.count_nonzero(x) / 50
        np.testing.assert_allclose(progress.x, x, atol=1e-10)
    assert len(seen) == 10


@pytest.mark.slow
def test_the_error_of_amp_follows_its_state_evolution(planted):
    errors, predicted = [], []
    for seed in range(40):
        (A, x, b), seen = planted(1000, 2000, 250, seed), []
        bregflow.solve(A, b, method="amp", max_iterations=8, callback=seen.append)
        errors.append([np.mean((progress.x - x) ** 2) for progress in seen])
        noise, error = np.random.default_rng([seed, 1]).standard_normal((50, 2000)), np.mean(x**2)
        for _ in seen:
            tau = np.sqrt(error / 0.5)
            predicted.append(error := np.mean((soft(x + tau * noise, 0.877 * tau) - x) ** 2))
    np.testing.assert_allclose(np.mean(errors, 0), np.reshape(predicted, (40, 8)).mean(0), rtol=0.1)


@pytest.mark.parametrize("domain", ["signed", "nonnegative", "complex"])
def test_amp_has_the_transition_of_basis_pursuit(planted, domain):
    J, edge = L1(nonnegative=domain == "nonnegative"), 250 * bregflow.theory.critical_rho(0.5, domain)
    for factor, expected in [(0.8, True), (1.2, False)]:
        for seed in range(2):
            A, x, _ = planted(250, 500, round(factor * edge), seed, domain == "complex")
            assert recovers(A, abs(x) if J.nonnegative else x, method="amp", regularizer=J) == expected


@pytest.mark.parametrize("method", ["amp", "vamp"])
def test_columns_of_any_lengths_and_fast_transforms_need_no_tuning(planted, method):
    A, x, _ = planted(100, 256, 12)
    random = np.random.default_rng(0)
    assert recovers(A * 10 ** random.uniform(-1, 1, 256), x, method=method)
    assert recovers(operators.PartialDCT(256, random.choice(256, 100, False)), x, method=method)


def test_vamp_recovers_on_an_ill_conditioned_matrix_where_amp_says_that_it_failed(planted):
    A, x, _ = planted(100, 200, 20)
    A = np.geomspace(1, 1e-2, 100)[:, None] * np.linalg.svd(A, full_matrices=False)[2]
    assert recovers(A, x, method="vamp")
    assert not recovers(A, x, method="amp")


@pytest.mark.parametrize(("nonnegative", "k"), [(False, 8), (False, 42), (True, 70)])
def test_the_prior_of_signs_learns_their_size_and_number(planted, nonnegative, k):
    A, x, _ = planted(100, 200, k)
    x = 1e5 * np.sign(abs(x) if nonnegative else x)
    assert recovers(A, x, method="vamp", prior="signs", regularizer=L1(nonnegative=nonnegative))


def test_a_mixture_learns_values_that_cluster_and_knows_its_error():
    random, mixture = np.random.default_rng(0), GaussianMixture()
    x = random.choice([0, 1, -1], 5000, p=[0.7, 0.2, 0.1])
    observed = x + 0.3 * random.standard_normal(5000)
    odds = np.array([[0.7], [0.2], [0.1]]) * norm.pdf(observed, [[0], [1], [-1]], 0.3)
    best = np.mean(((odds[1] - odds[2]) / odds.sum(0) - x) ** 2)
    for _ in range(20):
        mean, variance = mixture.denoise(observed, 0.09, False)
    assert np.mean((mean - x) ** 2) == pytest.approx(best, rel=0.05)
    assert variance == pytest.approx(best, rel=0.15)


def test_vamp_refuses_a_matrix_that_it_cannot_decompose_and_sparsest_does_without(planted, monkeypatch):
    monkeypatch.setattr(gram, "_MAX_RANK", 10)
    A, x, b = planted(60, 120, 28, 1)
    with pytest.raises(bregflow.InputError, match="use 'amp' or 'reweighted'"):
        bregflow.solve(A, b, method="vamp")
    result = bregflow.solve(A, b, method="sparsest")
    assert result.algorithm.startswith("reweighted")
    np.testing.assert_allclose(result.x, x, atol=1e-8)


def test_where_the_papers_iteration_swings_for_ever_amp_says_so_and_a_larger_threshold_recovers():
    random, signal = np.random.default_rng([159, 130, 24]), np.zeros(200)
    A = random.standard_normal((130, 200))
    A, signal[:24] = A / np.linalg.norm(A, axis=0), random.standard_normal(24)
    x, z, errors = np.zeros(200), A @ signal, []
    for _ in range(1000):
        x = soft(x + A.T @ z, minimax_threshold(0.65, "signed") * np.sqrt(np.mean(z**2)))
        z = A @ (signal - x) + z * np.count_nonzero(x) / 130
        errors.append(np.linalg.norm(x - signal))
    assert min(errors) > 0.01
    assert bregflow.solve(A, A @ signal, method="amp").status == "not_sparse"
    assert recovers(A, signal, method="amp", threshold=1.0)
    assert recovers(A, signal, method="vamp")
