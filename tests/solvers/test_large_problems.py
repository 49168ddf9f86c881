"""The algorithms for large problems, at sizes where a factorization can check them."""

import logging

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import bregflow
from bregflow import L1, ConvergenceWarning, operators
from bregflow.solvers.convex import dual_ascent, peaceman_rachford
from bregflow.solvers.core import monitor


def compressible(n, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_normal(n) / random.permutation(np.arange(1, n + 1))


def partial(transform, n=1200, m=300):
    return transform(n, np.random.default_rng(0).choice(n, m, replace=False))


def regularizers(n):
    weights = np.random.default_rng(1).uniform(0.5, 2, n) * (np.arange(n) > 1)
    return {"plain": L1(), "weighted": L1(weights), "nonnegative": L1(weights + 0.1, nonnegative=True)}


@pytest.mark.parametrize("name", ["plain", "weighted", "nonnegative"])
def test_splitting_reaches_the_optimum_that_pivots_do(name):
    A, J = partial(operators.PartialDCT), regularizers(1200)[name]
    b = A @ abs(compressible(1200))
    result = bregflow.solve(A, b, regularizer=J, tol=1e-5)
    assert result.certified
    assert "Halpern" in result.algorithm
    assert J.value(result.x) == pytest.approx(
        J.value(bregflow.solve(A.toarray(), b, regularizer=J).x), rel=1e-4
    )


def test_splitting_certifies_a_complex_problem_in_few_products():
    A = partial(operators.PartialFourier)
    result = bregflow.solve(A, A @ compressible(1200), tol=1e-4)
    assert result.certified
    assert result.products < 1000


@pytest.mark.parametrize("name", ["plain", "weighted", "nonnegative"])
@pytest.mark.parametrize("words", ["FISTA", "coordinate descent", "Halpern"])
def test_the_lasso_and_bpdn_agree_with_those_on_the_array(monkeypatch, words, name):
    random = np.random.default_rng(0)
    array = random.standard_normal((60, 150)) * (random.random((60, 150)) < 0.2) * (np.arange(150) != 7)
    A = {"FISTA": operators.as_operator(array), "coordinate descent": sparse.csr_array(array)}.get(words)
    if A is None:
        A = partial(operators.PartialDCT, 150, 60)
        array = A.toarray()
    b, J = array @ abs(compressible(150)), regularizers(150)[name]
    calls = [(bregflow.lasso, 0.01 * abs(b @ array).max()), (bregflow.bpdn, 0.05 * np.linalg.norm(b))]
    expected = [call(array, b, level, regularizer=J).x for call, level in calls]
    monkeypatch.setattr(dual_ascent, "_NEWTON_ENTRIES", 0)
    monkeypatch.setattr(peaceman_rachford, "gram", lambda A: None)
    for (call, level), x in zip(calls, expected, strict=True):
        for start in None, x + 0.01:
            result = call(A, b, level, regularizer=J, start=start)
            assert result.certified
            assert words in result.algorithm
            assert J.value(result.x) == pytest.approx(J.value(x), rel=1e-5)
            np.testing.assert_allclose(array @ result.x, array @ x, atol=1e-4)


@pytest.mark.parametrize("factor", [1, 37.5])
def test_a_users_own_transform_is_found_to_have_orthogonal_rows(factor):
    ours, types = partial(operators.PartialDCT), set()

    def forward(x):
        types.add(x.dtype)
        return factor * (ours @ x)

    A = LinearOperator(ours.shape, forward, lambda y: factor * (ours.T @ y), dtype=float)
    x = compressible(1200) * (abs(compressible(1200)) > 0.02)
    result = bregflow.solve(A, A @ x)
    assert (result.certified, result.algorithm, types) == (True, "orthogonal AMP", {np.dtype(float)})
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert bregflow.lasso(A, A @ x, 0.01 * factor**2).certified
    assert bregflow.bpdn(A, A @ x, 0.01 * factor).certified


def test_without_tol_slow_progress_ends_with_the_true_gap_and_with_tol_it_goes_on(monkeypatch):
    monkeypatch.setattr(monitor, "_PATIENT_WORK", 0)
    monkeypatch.setattr(monitor, "_BRISK", 1e3)  # A problem this small would otherwise be solved in time.
    A = partial(operators.PartialFourier, 2500, 700)
    b = A @ compressible(2500)
    with pytest.warns(ConvergenceWarning, match="Give tol"):
        result = bregflow.solve(A, b)
    value = abs(result.x).sum()
    assert result.iterations < 2000
    assert abs(A.H @ result.y).max() <= 1 + 1e-12
    assert abs(value - np.vdot(b, result.y).real) / value == pytest.approx(result.gap, rel=1e-3)
    assert max(result.gap, result.residual) < 1e-4
    assert bregflow.solve(A, b, tol=max(result.gap, result.residual) / 2).certified


def test_a_long_solve_keeps_calling_back_and_logs_its_gap(monkeypatch, caplog):
    monkeypatch.setattr(monitor, "_LOG_EVERY", 0)
    A, seen = partial(operators.PartialFourier), []
    with caplog.at_level(logging.INFO, "bregflow.solve"):
        result = bregflow.solve(A, A @ compressible(1200), tol=1e-4, callback=seen.append)
    assert np.diff([0, *(progress.iteration for progress in seen), result.iterations]).max() <= 10
    gaps = [float(line.split("gap ")[1]) for line in caplog.messages if "gap" in line]
    assert gaps[-1] < gaps[0] / 10


@pytest.mark.parametrize("unit", [1.0, 1e-30])
def test_total_variation_of_a_large_image_leaves_single_precision_for_its_last_digits(unit):
    image = np.zeros((66, 70))
    image[10:40, 20:50], image[30:60, 5:30] = unit, 2 * unit
    seen = np.fft.fft2(np.random.default_rng(0).standard_normal(image.shape)).real > 50
    seen[0, 0] = True
    A = bregflow.operators.PartialFourier(image.shape, seen)
    result = bregflow.solve(A, A @ image.ravel(), regularizer=bregflow.TotalVariation(image.shape))
    assert result.certified
    np.testing.assert_allclose(result.x / unit, image.ravel() / unit, atol=1e-7)
