import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bregflow
from bregflow.solvers import auto
from bregflow.solvers.core import consistency
from bregflow.solvers.core.result import Solution, Status


@pytest.mark.parametrize(("columns", "factor"), [(100, 2), (10, 1)])
def test_a_failure_is_blamed_on_the_adjoint_only_if_that_is_wrong(columns, factor):
    A = np.random.default_rng(1).standard_normal((40, 100))
    part = A[:, :columns]
    operator = LinearOperator(part.shape, lambda x: part @ x, lambda y: factor * part.T @ y)
    with pytest.warns(bregflow.ConvergenceWarning):
        result = bregflow.solve(operator, A[:, [3, 20, 50]].sum(axis=1))
    assert ("adjoint is wrong" in result.message) == (factor != 1)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "omp"])
def test_an_estimate_that_does_not_explain_b_is_no_success(planted, method):
    A, _, b = planted()
    wrong = LinearOperator(A.shape, lambda x: A @ x, lambda y: np.roll(A.T @ y, 1) / 128)
    with warnings.catch_warnings(action="ignore"):
        result = bregflow.solve(wrong, b, noise_std=1e-3, method=method)
    assert not result.converged or np.linalg.norm(A @ result.x - b) <= 3e-3 * 30**0.5


@pytest.mark.parametrize("claim", [Status.NOISE_LEVEL, Status.FITTED, Status.INCONSISTENT])
def test_a_claim_that_the_data_do_not_bear_out_is_not_believed(planted, monkeypatch, claim):
    A, x, b = planted()
    monkeypatch.setattr(auto, "solve", lambda *_: Solution(x / 2, 0 * b, claim))
    with pytest.warns(bregflow.ConvergenceWarning):
        assert (
            bregflow.solve(A, b, noise_std=1e-3 if claim is Status.NOISE_LEVEL else None, history=True).status
            == "stalled"
        )


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
def test_a_non_negative_x_has_no_negative_entry_however_the_solve_ends(planted, monkeypatch, method):
    monkeypatch.setattr(consistency, "_DIRECT_ENTRIES", 0)
    A, _, b = planted(90, 20, 20)
    with pytest.warns(bregflow.ConvergenceWarning):
        result = bregflow.solve(A, b + 0.01, method=method, regularizer=bregflow.L1(nonnegative=True))
    assert (result.status, result.x.min()) == ("inconsistent", 0)


@pytest.mark.parametrize("method", ["omp", "cosamp", "niht", "htp"])
def test_a_greedy_method_keeps_its_sparsity_where_nothing_fits(planted, method):
    A, _, b = planted(60, 12, 8)
    with pytest.warns(bregflow.ConvergenceWarning):
        result = bregflow.solve(A, b + 0.01, method=method, sparsity=3)
    assert np.count_nonzero(result.x) == 3


@pytest.mark.parametrize(("refine", "replaced"), [(True, True), (False, False)])
def test_least_squares_takes_the_place_of_a_last_iterate_only_as_a_refinement(planted, refine, replaced):
    A, _, b = planted(60, 12, 8)
    with pytest.warns(bregflow.ConvergenceWarning):
        result = bregflow.solve(A, b + 0.01, method="lbfgs", refine=refine)
    assert (result.status, result.algorithm == "least squares") == ("inconsistent", replaced)


@pytest.mark.parametrize("scale", [1e-80, 1e80])
def test_bpdn_is_certified_in_any_units(planted, scale):
    A, _, b = planted(8, 3, 2)
    result = bregflow.bpdn(scale * A, scale * b, scale * 0.01)
    assert result.certified
    np.testing.assert_allclose(result.x, bregflow.bpdn(A, b, 0.01).x, atol=1e-6)


def test_a_small_operator_that_cannot_fit_b_is_found_out_early():
    A = aslinearoperator(np.ones((8, 24)))
    with pytest.warns(bregflow.ConvergenceWarning):
        result = bregflow.bpdn(A, 1j + 0.02 * np.arange(8), 0.1)
    assert result.status == "inconsistent"
    assert result.iterations < 2000
