import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import bregflow
from bregflow import L1, operators

pytestmark = pytest.mark.filterwarnings("ignore::bregflow.ConvergenceWarning")


def is_right(result, x):
    return np.linalg.norm(result.x - x) < 1e-4 * np.linalg.norm(x)


@pytest.mark.parametrize("form", ["array", "operator", "transform", "repeated rows", "single"])
@pytest.mark.parametrize(("domain", "k"), [("signed", 51), ("nonnegative", 66), ("complex", 57)])
def test_it_recovers_what_basis_pursuit_cannot(planted, domain, k, form):
    A, x, _ = planted(100, 200, k, 2, domain == "complex")
    x, J = abs(x) if domain == "nonnegative" else x, L1(nonnegative=domain == "nonnegative")
    A = {
        "operator": aslinearoperator(A),
        "transform": operators.PartialDCT(200, np.random.default_rng(0).choice(200, 100, False)),
        "repeated rows": np.vstack([A, A[:30]]),
        "single": A.astype(np.complex64 if domain == "complex" else np.float32),
    }.get(form, A)
    result = bregflow.solve(A, A @ x, method="sparsest", regularizer=J)
    assert not is_right(bregflow.solve(A, A @ x, regularizer=J, tol=1e-5), x)
    assert is_right(result, x)
    assert (result.status, np.count_nonzero(result.x)) == ("fitted", k)
    assert "no proof that nothing sparser fits" in result.message


def test_it_loses_nothing_that_auto_recovers_and_claims_nothing_false_on_gaussian_matrices(planted):
    random, outcomes = np.random.default_rng(0), set()
    for seed in range(24):
        m = int(random.integers(2, 25))
        A, x, b = planted(m, 24, int(random.integers(1, m + 1)), seed, seed % 4 == 0)
        ours, theirs = bregflow.solve(A, b, method="sparsest"), bregflow.solve(A, b)
        assert is_right(ours, x) >= is_right(theirs, x)
        assert is_right(ours, x) or not ours.converged
        outcomes.add((is_right(ours, x), is_right(theirs, x)))
    assert len(outcomes) == 3


def test_without_a_sparse_fit_it_says_so_and_returns_basis_pursuit(planted):
    A, _, b = planted(30, 80, 28)
    result = bregflow.solve(A, b, method="sparsest")
    assert (result.status, result.algorithm) == ("not_sparse", "basis pursuit")
    assert "No exact fit was found" in result.message
    np.testing.assert_array_equal(result.x, bregflow.solve(A, b).x)


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5])
def test_a_loose_tolerance_is_not_taken_for_evidence(planted, tol):
    A, _, b = planted(100, 200, 95)
    assert "No exact fit was found" in bregflow.solve(A, b, method="sparsest", tol=tol).message


def test_independent_columns_leave_nothing_to_search_for(planted):
    A, x, b = planted(12, 12, 12)
    result = bregflow.solve(A, b, method="sparsest")
    assert (result.status, is_right(result, x)) == ("fitted", True)
    assert "no other x fits" in result.message


def test_with_noise_it_is_auto_and_claims_no_evidence(planted):
    A, _, b = planted()
    result = bregflow.solve(A, b, method="sparsest", noise_std=0.01)
    assert "no fit is exact" in result.message
    np.testing.assert_array_equal(result.x, bregflow.solve(A, b, noise_std=0.01).x)


@pytest.mark.slow
@pytest.mark.parametrize(("values", "rho"), [(np.asarray, 0.58), (np.sign, 0.45)])
def test_it_recovers_most_signals_far_past_the_transition_of_basis_pursuit(planted, values, rho):
    instances = (planted(250, 500, int(np.ceil(250 * rho)), seed) for seed in range(60))
    right = [
        is_right(bregflow.solve(A, A @ values(x), method="sparsest"), values(x)) for A, x, _ in instances
    ]
    assert np.mean(right) >= 0.5


def test_repeated_rows_do_not_make_a_dense_fit_a_success(planted):
    A, x, _ = planted(10, 40, 9)
    A = np.vstack([A, A])
    result = bregflow.solve(A, A @ x, method="sparsest")
    assert (result.status, is_right(result, x)) == ("not_sparse", False)
