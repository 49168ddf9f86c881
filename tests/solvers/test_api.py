"""What every solve promises: its result, its statuses, and the forms that A and b may take."""

import dataclasses
import warnings

import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bregflow
from bregflow import ConvergenceWarning, operators
from bregflow.solvers.methods import METHODS

FORMS = {
    "array": np.asarray,
    "sparse": sparse.coo_matrix,
    "scipy": aslinearoperator,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
}


def is_certificate(A, b, result, tol=1e-8):
    value = np.abs(result.x.astype(b.dtype)).sum()
    return (
        np.linalg.norm(A @ result.x - b) <= tol * np.linalg.norm(b)
        and np.abs(A.conj().T @ result.y).max() <= 1 + 1e-12
        and value - np.vdot(b, result.y).real <= tol * value
    )


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_and_certifies_with_no_tuning(planted, method, form, complex_):
    A, x, b = planted(seed=3, complex_=complex_)
    A.flags.writeable = b.flags.writeable = False
    result = bregflow.solve(FORMS[form](A), b, method=method)
    assert (result.status, result.converged, result.certified) == ("converged", True, True)
    assert is_certificate(A, b, result)
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_matches_highs_past_the_transition(planted, method):
    A, _, b = planted(10, 25, 12)
    best = linprog(np.ones(50), A_eq=np.hstack([A, -A]), b_eq=b).fun
    assert abs(bregflow.solve(A, b, method=method).x).sum() == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize(("scale_A", "scale_b"), [(1e-12, 1e12), (1e12, 1e-12)])
@pytest.mark.parametrize("method", METHODS)
def test_defaults_follow_the_scale_of_the_data(planted, method, scale_A, scale_b):
    A, x, b = planted(seed=3)
    result = bregflow.solve(scale_A * A, scale_b * b, method=method)
    assert result.certified
    np.testing.assert_allclose(result.x * scale_A / scale_b, x, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_zero_measurements_give_zero(planted, method):
    result = bregflow.solve(planted()[0], np.zeros(30), method=method)
    assert result.certified
    assert not result.x.any()


@pytest.mark.parametrize("method", METHODS)
def test_single_precision_comes_back_single_and_is_checked_in_double(planted, method):
    A, x, b = planted(60, 700, 4, seed=3)
    A, b = A.astype(np.float32), b.astype(np.float32)
    result = bregflow.solve(A, b, method=method)
    assert result.x.dtype == np.float32
    assert result.certified
    assert is_certificate(A.astype(float), b.astype(float), result, 1e-5)
    np.testing.assert_allclose(result.x, x, atol=1e-3)


def test_a_real_operator_takes_complex_measurements(planted):
    A, x, b = planted()
    real_only = LinearOperator(A.shape, lambda v: A @ v.astype(float), lambda v: A.T @ v.astype(float))
    np.testing.assert_allclose(bregflow.solve(real_only, (1 + 2j) * b).x, (1 + 2j) * x, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["tall", "repeated row", "zero"])
def test_an_inconsistent_system_says_so_and_points_to_noise_std(planted, method, shape):
    A, _, b = planted(30, 10, 3) if shape == "tall" else planted()
    A[0] = A[1]
    with pytest.warns(ConvergenceWarning, match="noise_std"):
        result = bregflow.solve(0 * A if shape == "zero" else A, b, method=method)
    assert (result.status, result.converged, result.certified) == ("inconsistent", False, False)
    assert result.residual <= 1


@pytest.mark.parametrize("method", [method for method in METHODS if method != "auto"])
def test_running_out_of_iterations_warns_at_the_callers_line(planted, method):
    A, _, b = planted()
    with pytest.warns(ConvergenceWarning, match="max_iterations") as caught:
        result = bregflow.solve(A, b, method=method, max_iterations=1)
    assert (result.status, result.iterations, result.certified) == ("max_iterations", 1, False)
    assert caught[0].filename == __file__


def test_a_wrong_adjoint_is_never_certified(planted):
    A, _, b = planted()
    wrong = LinearOperator(A.shape, lambda v: A @ v, lambda v: -A.T @ v)
    with pytest.warns(ConvergenceWarning):
        assert not bregflow.solve(wrong, b, method="lbfgs").certified


@pytest.mark.parametrize("method", METHODS)
def test_products_are_what_the_operator_was_asked_for(planted, method):
    A, _, b = planted(seed=3)

    class Counting(operators.Operator):
        calls = 0

        def forward(self, x):
            self.calls += x.size // 80
            return x @ A.T

        def backward(self, y):
            self.calls += y.size // 30
            return y @ A

    counting = Counting(A.shape)
    assert bregflow.solve(counting, b, method=method).products == counting.calls


@pytest.mark.parametrize("method", METHODS)
def test_history_and_callback_see_the_same_iterations_and_change_nothing(planted, method):
    A, _, b = planted(seed=3)
    seen = []

    def vandal(progress):
        seen.append((progress.iteration, np.linalg.norm(A @ progress.x - b) / np.linalg.norm(b)))
        progress.x[:] = np.nan

    plain, result = (
        bregflow.solve(A, b, method=method),
        bregflow.solve(A, b, method=method, history=True, callback=vandal),
    )
    history = result.history
    assert plain.history is None
    np.testing.assert_array_equal(plain.x, result.x)
    np.testing.assert_allclose(np.c_[history.iteration, history.residual], seen, atol=1e-5)
    assert (np.diff(history.products) >= 0).all()
    assert 0 < history.products[-1] <= result.products
    if method != "auto":
        assert history.iteration.tolist() == list(range(1, result.iterations + 1))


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
