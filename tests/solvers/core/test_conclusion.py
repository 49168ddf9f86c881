import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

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
