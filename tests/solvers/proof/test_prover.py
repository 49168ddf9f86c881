import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import bregflow
from bregflow.operators import PartialDCT, PartialFourier
from bregflow.solvers.proof import Prover, critical_sparsity
from bregflow.theory import critical_rho
from tests.solvers.highs_reference import highs

DOMAINS = ["signed", "nonnegative", "complex"]


def draw(seed, m, n, domain):
    random = np.random.default_rng([seed, m, n])
    A, signs = random.standard_normal((m, n)) / m**0.5, random.choice([-1.0, 1.0], m)
    if domain == "complex":
        A, signs = A + 1j * random.standard_normal((m, n)) / m**0.5, np.exp(7j * random.random(m))
    return A, random.permutation(n)[:m], abs(signs) if domain == "nonnegative" else signs


def assert_proves(verdict, certificate, A, support, signs, domain="signed"):
    if verdict == "success":
        v = A.conj().T @ certificate
        off = np.delete(v, support)
        assert np.linalg.matrix_rank(A[:, support]) == len(support)
        assert abs(v[support] - signs).max() < 1e-10
        assert (off if domain == "nonnegative" else abs(off)).max() < 1 - 1e-10
    else:
        off = np.delete(certificate, support)
        assert verdict == "failure"
        assert np.linalg.norm(A @ certificate) < 1e-12 * np.linalg.norm(A)
        assert np.vdot(signs, certificate[support]).real + abs(off).sum() < -1e-10
        assert domain != "nonnegative" or off.min() >= 0


def recovered_by_highs(A, support, signs, nonnegative=False):
    x = np.zeros(A.shape[1])
    x[support] = signs
    return np.abs(highs(A, A @ x, nonnegative=nonnegative) - x).max() < 1e-6


@pytest.mark.parametrize("count", [100, pytest.param(2000, marks=pytest.mark.slow)])
def test_no_verdict_near_the_transition_disagrees_with_highs(count):
    verdicts = []
    for seed in range(count):
        domain, m = DOMAINS[seed % 2], (20, 40, 60, 80, 90)[seed % 5]
        A, order, signs = draw(seed, m, 100, domain)
        k = round(critical_rho(m / 100, domain) * m) + seed % 3 - 1
        verdict, certificate = Prover(A, nonnegative=domain == "nonnegative").decide(order[:k], signs[:k])
        assert_proves(verdict, certificate, A, order[:k], signs[:k], domain)
        assert (verdict == "success") == recovered_by_highs(A, order[:k], signs[:k], domain == "nonnegative")
        verdicts.append(verdict)
    assert 0.3 < verdicts.count("success") / count < 0.7


def test_complex_verdicts_agree_with_solving():
    for seed in range(12):
        A, order, signs = draw(seed, 30, 60, "complex")
        x, k = np.zeros(60, complex), 12 + seed % 5
        x[order[:k]] = signs[:k]
        verdict, certificate = Prover(A).decide(order[:k], signs[:k])
        assert_proves(verdict, certificate, A, order[:k], signs[:k], "complex")
        assert (verdict == "success") == (abs(bregflow.solve(A, A @ x).x - x).max() < 1e-5)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("share", [None, 0.3, 1.0, 1.4])
def test_the_critical_sparsity_is_proved_on_both_sides_whatever_the_guess(domain, share):
    A, order, signs = draw(1, 120, 200, domain)
    A *= np.linspace(0.8, 1.2, 200)
    prover = Prover(A, nonnegative=domain == "nonnegative")
    guess = share and int(share * 120 * critical_rho(0.6, domain))
    recovered, failed, y, h = critical_sparsity(prover, order, signs, guess)
    assert failed == recovered + 1
    assert_proves("success", y, A, order[:recovered], signs[:recovered], domain)
    assert_proves("failure", h, A, order[:failed], signs[:failed], domain)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("domain", DOMAINS)
def test_no_k_of_a_gaussian_instance_is_left_undecided(domain):
    for seed in range(30):
        m = 5 + 10 * (seed % 10)
        A, order, signs = draw(seed, m, 100, domain)
        prover = Prover(A, nonnegative=domain == "nonnegative")
        found = critical_sparsity(prover, order, signs, round(m * critical_rho(m / 100, domain)))
        assert found.failed == found.recovered + 1


def test_a_signal_that_never_fails_or_never_succeeds_has_one_certificate():
    A, order, signs = draw(0, 40, 60, "signed")
    assert critical_sparsity(Prover(A), order[:3], signs[:3])[:2] == (3, 4)
    A[:, order[0]] *= 1e-3
    recovered, failed, y, h = critical_sparsity(Prover(A), order, signs)
    assert (recovered, failed, y) == (0, 1, None)
    assert_proves("failure", h, A, order[:1], signs[:1])


def test_ties_and_dependent_columns_are_never_a_success():
    A = draw(0, 20, 40, "signed")[0]
    A[:, 1] = A[:, 0]
    prover = Prover(A)
    assert prover.decide(np.array([0]), np.ones(1)).verdict == "undecided"
    assert prover.decide(np.array([0, 1]), np.ones(2)).verdict == "undecided"
    assert prover.decide(np.array([0, 1]), np.array([1.0, -1.0])).verdict == "failure"


def test_small_sign_matrices_are_decided_soundly_or_left_undecided():
    verdicts = set()
    for seed in range(150):
        A, order, signs = draw(seed, 6, 12, "signed")
        A, k = np.sign(A), 1 + seed % 4
        verdict, certificate = Prover(A).decide(order[:k], signs[:k])
        verdicts.add(verdict)
        if verdict == "undecided":
            # Only a tie may be left: nothing beats the signal.
            assert abs(highs(A, A[:, order[:k]] @ signs[:k])).sum() == pytest.approx(k)
        else:
            assert_proves(verdict, certificate, A, order[:k], signs[:k])
    assert len(verdicts) == 3


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("form", ["transform", "opaque"])
@pytest.mark.parametrize(("share", "expected"), [(0.7, "success"), (1.3, "failure")])
def test_matrix_free_operators_are_decided(domain, form, share, expected):
    random = np.random.default_rng(0)
    operator = (PartialFourier if domain == "complex" else PartialDCT)(1200, random.permutation(1200)[:300])
    _, order, signs = draw(0, 300, 1200, domain)
    k, A = int(share * 300 * critical_rho(0.25, domain)), operator.toarray()
    prover = Prover(
        operator if form == "transform" else aslinearoperator(A), nonnegative=domain == "nonnegative"
    )
    verdict, certificate = prover.decide(order[:k], signs[:k])
    assert verdict == expected
    assert_proves(verdict, certificate, A, order[:k], signs[:k], domain)
