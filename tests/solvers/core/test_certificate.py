"""The certificate refuses what is not optimal, whatever a method claims."""

import numpy as np
import pytest

import bregflow
from bregflow import L1, ConvergenceWarning, TotalVariation
from bregflow.solvers import auto
from bregflow.solvers.core.certificate import certify
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

A = np.array([[1.0, 1, 2], [1, 0, -2]])
B = np.array([4.0, 3])
BEST, DUAL, FEASIBLE = np.array([3.5, 0, 0.25]), np.array([0.75, 0.25]), np.array([3.0, 1, 0])


class OnlyAProx(bregflow.Regularizer):
    value, prox = L1().value, L1().prox


def check(x, y, J=None, **variant):
    return certify(Problem(Matrix(A), B, (J or L1()).for_size(3), 1e-8, **variant), x, y)


@pytest.mark.parametrize("J", [L1(), OnlyAProx()])
def test_only_the_optimal_pair_passes(J):
    assert check(BEST, DUAL, J).holds
    assert not check(FEASIBLE, DUAL, J).holds
    assert not check(BEST * (1 + 1e-7), DUAL, J).holds
    # This y closes the gap with the wrong x, but is not dual feasible.
    assert not check(FEASIBLE, np.array([1.0, 0]), J).holds


@pytest.mark.parametrize(("times_tol", "holds"), [(0.5, True), (2, False)])
def test_the_gap_alone_decides_at_the_tolerance(times_tol, holds):
    certificate = check(BEST, DUAL * (1 - times_tol * 1e-8))
    assert (certificate.residual, certificate.gap) == (0, pytest.approx(times_tol * 1e-8, rel=1e-3))
    assert certificate.holds == holds


@pytest.mark.parametrize(("times_tol", "holds"), [(0.5, True), (2, False)])
def test_the_residual_alone_decides_at_the_tolerance(times_tol, holds):
    # This move keeps the ℓ1 norm, and changes Ax by (−1, 3) for each unit.
    move = np.array([1.0, 0, -1]) * np.linalg.norm(B) / 10**0.5
    certificate = check(BEST + times_tol * 1e-8 * move, DUAL)
    assert certificate.gap < 1e-15
    assert certificate.residual == pytest.approx(times_tol * 1e-8, rel=1e-3)
    assert certificate.holds == holds


def test_the_gap_is_relative_to_the_objective():
    assert check(FEASIBLE, DUAL).gap == pytest.approx((4 - 3.75) / 4)


def test_a_dual_vector_must_vanish_on_free_entries():
    assert not check(FEASIBLE, np.array([1.0, 0]), L1([1, 1, 0])).holds
    y = np.array([1.0, 0]) * TotalVariation().value(FEASIBLE) / 4
    assert not check(FEASIBLE, y, TotalVariation()).holds


def test_a_negative_entry_fails_a_nonnegative_problem():
    assert not check(np.array([4, -1, 0.5]), DUAL, L1(nonnegative=True)).holds


def test_a_residual_one_rounding_outside_the_radius_fails():
    result = bregflow.bpdn(A, B, 1.0)
    distance = np.linalg.norm(A @ result.x - B)
    assert check(result.x, result.y, radius=distance * (1 + 1e-15)).holds
    assert not check(result.x, result.y, radius=distance * (1 - 1e-15)).holds


def test_a_method_that_claims_too_much_is_not_believed(monkeypatch):
    monkeypatch.setattr(auto, "solve", lambda *_: Solution(FEASIBLE, DUAL))
    with pytest.warns(ConvergenceWarning):
        result = bregflow.solve(A, B, history=True)
    assert (result.status, result.certified) == ("stalled", False)


@pytest.mark.parametrize("order", ["C", "F"])
def test_single_precision_products_are_exact_in_double(order):
    random = np.random.default_rng(0)
    single = np.asarray(random.standard_normal((300, 400)), np.float32, order)
    x, y = random.standard_normal(400), random.standard_normal(300)
    np.testing.assert_allclose(Matrix(single).forward(x), single.astype(float) @ x, atol=1e-12)
    np.testing.assert_allclose(Matrix(single).backward(y), y @ single.astype(float), atol=1e-12)
