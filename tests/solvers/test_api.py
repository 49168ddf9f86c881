"""What every solve promises: its result, its statuses, and the forms that A and b may take."""

import dataclasses
import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import bregflow
from bregflow import ConvergenceWarning


def test_a_real_operator_takes_complex_measurements(planted):
    A, x, b = planted()
    real_only = LinearOperator(A.shape, lambda v: A @ v.astype(float), lambda v: A.T @ v.astype(float))
    np.testing.assert_allclose(bregflow.solve(real_only, (1 + 2j) * b).x, (1 + 2j) * x, atol=1e-6)


def test_a_wrong_adjoint_is_never_certified(planted):
    A, _, b = planted()
    wrong = LinearOperator(A.shape, lambda v: A @ v, lambda v: -A.T @ v)
    with pytest.warns(ConvergenceWarning):
        assert not bregflow.solve(wrong, b, method="lbfgs").certified


def test_a_result_is_frozen(planted):
    A, _, b = planted()
    with pytest.raises(dataclasses.FrozenInstanceError):
        bregflow.solve(A, b).certified = False


@pytest.mark.parametrize("options", [{}, {"method": "lbfgs"}, {"regularizer": bregflow.GroupL1(1)}])
def test_many_right_hand_sides_give_a_column_and_a_result_each(planted, options):
    A, x, _ = planted()
    X = np.column_stack([x, 0 * x, 1e6 * np.roll(x, 7)])
    result = bregflow.solve(A, A @ X, **options)
    assert result.certified
    assert result.y.shape == (30, 3)
    assert result.products == sum(column.products for column in result.columns)
    np.testing.assert_allclose(result.x / [1, 1, 1e6], X / [1, 1, 1e6], atol=1e-6)


def test_one_bad_column_is_named_and_warns_once(planted):
    A, x, b = planted(30, 10, 3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bregflow.solve(A, np.column_stack([b, b + 1]))
    assert len(caught) == 1
    assert "The worst is 1" in result.message
    assert [result.status, *(column.status for column in result.columns)] == [
        "inconsistent",
        "converged",
        "inconsistent",
    ]
    np.testing.assert_allclose(result.x[:, 0], x, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_bpdn_stays_inside_the_radius_and_lasso_agrees_with_it(planted, seed):
    A, _, b = planted(seed=seed, complex_=seed % 3 == 0)
    b = b + 0.05 * np.random.default_rng(seed).standard_normal(30)
    radius = np.linalg.norm(b) * 0.999 * 0.3**seed
    ball = bregflow.bpdn(A, b, radius)
    assert ball.certified
    assert np.linalg.norm(A @ ball.x - b) <= radius
    shrunk = bregflow.lasso(A, b, radius / np.linalg.norm(ball.y))
    assert shrunk.certified
    np.testing.assert_allclose(shrunk.x, ball.x, atol=1e-4)


def test_bpdn_in_single_precision_stays_inside_the_radius(planted):
    for seed in range(10):
        A, _, b = (part.astype(np.float32) for part in planted(seed=seed))
        result = bregflow.bpdn(A, b, 0.1)
        assert result.certified
        assert np.linalg.norm(A.astype(float) @ result.x - b) <= 0.1


def test_the_ends_of_the_range_of_penalty_and_radius(planted):
    A, x, b = planted()
    for result in (bregflow.lasso(A, b, 1.01 * abs(A.T @ b).max()), bregflow.bpdn(A, b, np.linalg.norm(b))):
        assert result.certified
        assert not result.x.any()
    np.testing.assert_allclose(bregflow.bpdn(A, b, 0).x, x, atol=1e-8)


@pytest.mark.parametrize("J", [None, bregflow.L1(nonnegative=True), bregflow.TotalVariation((2, 5))])
def test_a_radius_that_no_x_reaches_is_inconsistent(planted, J):
    A, _, b = planted(30, 10, 3)
    with pytest.warns(ConvergenceWarning, match="larger radius"):
        assert bregflow.bpdn(A, b + 1, 0.1, regularizer=J).status == "inconsistent"


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_noisy_data_whose_squares_are_out_of_range_are_refused(scale):
    A, b = np.eye(3), np.full(3, scale)
    for call in (bregflow.lasso, bregflow.bpdn, lambda A, b, level: bregflow.solve(A, b, noise_std=level)):
        with pytest.raises(bregflow.InputError, match="change its units"):
            call(A, b, scale / 10)
