"""One suite for every registered method, which holds each to what it declares."""

import dataclasses

import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import bregflow
from bregflow import ConvergenceWarning, operators
from bregflow.solvers.core.method import Method
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.options import option_names
from bregflow.solvers.registry import METHODS

FORMS = {
    "array": np.asarray,
    "sparse": sparse.coo_matrix,
    "scipy": aslinearoperator,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
}
CERTIFYING = [name for name, method in METHODS.items() if method.certifies]


def solve(A, b, method, k=5, **options):
    """As a sweep calls it: with the sparsity, if the method needs that."""
    return bregflow.solve(
        A, b, method=method, sparsity=k if METHODS[method].needs_sparsity else None, **options
    )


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
    result = solve(FORMS[form](A), b, method)
    certifies = METHODS[method].certifies
    assert (result.status, result.converged, result.certified) == (
        "converged" if certifies else "fitted",
        True,
        certifies,
    )
    assert is_certificate(A, b, result) == certifies
    assert result.algorithm
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["array", "scipy"])
@pytest.mark.parametrize("method", [method for method in METHODS if method not in CERTIFYING])
def test_a_real_matrix_may_measure_a_complex_signal(planted, method, form):
    A, x, _ = planted(40, 80, 5, seed=3)
    x = x * np.exp(1j * np.arange(80))
    np.testing.assert_allclose(solve(FORMS[form](A), A @ x, method).x, x, atol=1e-6)


@pytest.mark.parametrize("method", CERTIFYING)
def test_every_method_matches_highs_past_the_transition(planted, method):
    A, _, b = planted(10, 25, 12)
    best = linprog(np.ones(50), A_eq=np.hstack([A, -A]), b_eq=b).fun
    assert abs(solve(A, b, method).x).sum() == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize(("scale_A", "scale_b"), [(1e-12, 1e12), (1e12, 1e-12)])
@pytest.mark.parametrize("method", METHODS)
def test_defaults_follow_the_scale_of_the_data(planted, method, scale_A, scale_b):
    A, x, b = planted(seed=3)
    result = solve(scale_A * A, scale_b * b, method)
    assert (result.converged, result.certified) == (True, METHODS[method].certifies)
    np.testing.assert_allclose(result.x * scale_A / scale_b, x, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_zero_measurements_give_zero(planted, method):
    result = solve(planted()[0], np.zeros(30), method)
    assert result.certified
    assert not result.x.any()


@pytest.mark.parametrize("method", METHODS)
def test_single_precision_comes_back_single_and_is_checked_in_double(planted, method):
    A, x, b = planted(60, 700, 4, seed=3)
    A, b = A.astype(np.float32), b.astype(np.float32)
    result = solve(A, b, method, k=4)
    assert (result.x.dtype, result.converged) == (np.float32, True)
    assert (
        result.certified
        == is_certificate(A.astype(float), b.astype(float), result, 1e-5)
        == METHODS[method].certifies
    )
    np.testing.assert_allclose(result.x, x, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["tall", "repeated row", "zero"])
def test_an_inconsistent_system_says_so_and_points_to_noise_std(planted, method, shape):
    A, _, b = planted(30, 10, 3) if shape == "tall" else planted()
    A[0] = A[1]
    with pytest.warns(ConvergenceWarning, match="noise_std"):
        result = solve(0 * A if shape == "zero" else A, b, method)
    assert (result.status, result.converged, result.certified) == ("inconsistent", False, False)
    assert result.residual <= 1


@pytest.mark.parametrize("method", [method for method in METHODS if method != "auto"])
def test_running_out_of_iterations_warns_at_the_callers_line(planted, method):
    # An iteration of reweighting is a whole solve, which is enough for an easy problem.
    A, _, b = planted(k=20 if method == "reweighted" else 5)
    with pytest.warns(ConvergenceWarning, match="max_iterations") as caught:
        result = solve(A, b, method, max_iterations=1)
    assert (result.status, result.iterations, result.certified) == ("max_iterations", 1, False)
    assert caught[0].filename == __file__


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
    assert solve(counting, b, method).products == counting.calls


@pytest.mark.parametrize("method", METHODS)
def test_history_and_callback_see_the_same_iterations_and_change_nothing(planted, method):
    A, _, b = planted(seed=3)
    seen = []

    def vandal(progress):
        seen.append((progress.iteration, np.linalg.norm(A @ progress.x - b) / np.linalg.norm(b)))
        progress.x[:] = np.nan

    plain, result = (
        solve(A, b, method),
        solve(A, b, method, history=True, callback=vandal),
    )
    history = result.history
    assert plain.history is None
    np.testing.assert_array_equal(plain.x, result.x)
    assert (plain.iterations, plain.products) == (result.iterations, result.products)
    np.testing.assert_allclose(np.c_[history.iteration, history.residual], seen, atol=1e-5)
    assert (np.diff(history.products) >= 0).all()
    assert 0 < history.products[-1] <= result.products
    if method != "auto":
        assert history.iteration.tolist() == list(range(1, result.iterations + 1))


@pytest.mark.parametrize("method", [method for method in METHODS if method not in CERTIFYING])
def test_a_method_without_a_dual_vector_says_when_it_found_nothing_sparse(planted, method):
    A, _, b = planted(10, 25, 9)
    with pytest.warns(ConvergenceWarning, match="No sparse x"):
        result = solve(A, b, method, k=9)
    assert (result.status, result.status.finished, result.certified) == ("not_sparse", True, False)
    assert np.isnan(result.gap)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "auto"])
def test_without_refinement_the_answer_is_the_methods_last_iterate(planted, method):
    A, _, b = planted(k=3, seed=3)
    seen = []
    result = solve(A, b, method, k=3, refine=False, tol=1e-6, callback=seen.append)
    assert result.converged
    np.testing.assert_array_equal(result.x, seen[-1].x)
    assert result.products <= seen[-1].products + 4


def test_refinement_is_what_moves_an_iterate_that_is_not_optimal(planted):
    A, _, b = planted(10, 25, 12)
    own, refined = (bregflow.solve(A, b, method="bb", refine=refine) for refine in (False, True))
    assert (own.status, own.converged, own.certified, refined.certified) == ("fitted", True, False, True)
    assert abs(own.x).sum() > abs(refined.x).sum() * (1 + 1e-6)
    assert "refined" in refined.algorithm
    assert "refined" not in own.algorithm


def test_a_new_method_needs_only_its_class_and_its_name(planted, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Oracle(Method):
        title, certifies, needs_sparsity = "least squares on given columns", False, True
        sparsity: int | None = None
        columns: tuple = ()

        def run(self, problem, monitor):
            x, support = problem.zero(), list(self.columns[: self.sparsity])
            x[support] = np.linalg.lstsq(problem.A.columns(support), problem.b)[0]
            return Solution(x, 0 * problem.b, Status.NOT_SPARSE)

    monkeypatch.setitem(METHODS, "oracle", Oracle)
    A, x, b = planted()
    result = bregflow.solve(A, b, method="oracle", sparsity=5, columns=x.nonzero()[0])
    assert (result.status, result.algorithm) == ("fitted", Oracle.title)
    assert "columns" in option_names()
    with pytest.warns(ConvergenceWarning):
        assert (
            bregflow.solve(A, b, method="oracle", sparsity=4, columns=x.nonzero()[0]).status == "not_sparse"
        )
    with pytest.raises(bregflow.InputError, match="needs sparsity"):
        bregflow.solve(A, b, method="oracle")
