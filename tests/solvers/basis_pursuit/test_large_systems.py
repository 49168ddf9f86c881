"""Operators and sparse matrices too large to be written out at once."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import bregflow
from bregflow.operators import PartialDCT, PartialFourier, PartialHadamard
from bregflow.operators.packed_dct import packed_form
from bregflow.solvers.basis_pursuit.finishes import pivots, written_out
from tests.solvers.highs_reference import assert_optimal


def instance(transform, n, m, k, seed=0):
    random = np.random.default_rng(seed)
    A, x = transform(n, random.choice(n, m, replace=False)), np.zeros(n)
    x[random.choice(n, k, replace=False)] = random.uniform(-1, 1, k)
    return A, x


def opaque(A):
    return LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=A.dtype)


@pytest.mark.parametrize(
    ("transform", "n"),
    [(PartialDCT, 4000), (PartialDCT, 4001), (PartialFourier, 4000), (PartialHadamard, 4096)],
)
@pytest.mark.parametrize("k", [100, 550])
def test_fast_transforms_are_solved_to_ten_digits_in_few_products(transform, n, k):
    A, x = instance(transform, n, 2000, k)
    result = bregflow.solve(A, A @ x)
    assert_optimal(A, A @ x, result)
    np.testing.assert_allclose(result.x, x, atol=1e-10)
    assert result.products < 200


def test_values_over_ten_decades_cost_fewer_products_than_kicking():
    A, x = instance(PartialDCT, 4000, 1327, 80)
    x[x != 0] = np.logspace(0, 10, 80)
    result = bregflow.solve(A, A @ x)
    kicking = bregflow.solve(A, A @ x, method="kicking", mu=1e10, step=1.9, tol=1e-8)
    np.testing.assert_allclose(result.x, x, atol=0.05)
    assert result.products < kicking.products


@pytest.mark.parametrize("n", [512, 1000, 1938])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_packed_dct_is_the_dct_with_its_columns_reordered(n, dtype):
    random = np.random.default_rng(n)
    A = PartialDCT(n, random.permutation(n))
    packed, x = packed_form(A), random.standard_normal(n).astype(dtype)
    tolerance = 50 * np.finfo(dtype).eps
    np.testing.assert_allclose(packed.forward(x[packed.order]), A @ x, atol=tolerance)
    np.testing.assert_allclose(packed.restore(packed.backward(x)), A.T @ x, atol=tolerance)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_weights_and_signs_follow_the_packed_order(nonnegative):
    A, x = instance(PartialDCT, 4000, 2000, 150)
    weights, seen = np.random.default_rng(1).uniform(0.7, 1.3, 4000), []
    regularizer = bregflow.L1(weights, nonnegative)
    result = bregflow.solve(A, A @ abs(x), regularizer=regularizer, callback=lambda step: seen.append(step.x))
    assert_optimal(A, A @ abs(x), result, weights, nonnegative)
    np.testing.assert_allclose(seen[-1], abs(x), atol=1e-6)


def test_an_unknown_operator_is_solved_without_being_written_out():
    A, x = instance(PartialDCT, 8000, 3000, 300)
    result = bregflow.solve(opaque(A), A @ x)
    assert result.certified
    np.testing.assert_allclose(result.x, x, atol=1e-10)
    assert result.products < 600


@pytest.mark.parametrize("k", [30, 200])
def test_a_large_sparse_matrix_with_unequal_rows(k):
    random = np.random.default_rng(0)
    A = sparse.random_array((300, 1200), density=0.04, rng=random, data_sampler=random.standard_normal)
    A = sparse.diags_array(10 ** random.uniform(-3, 3, 300)) @ A
    b = A @ np.where(np.arange(1200) < k, random.standard_normal(1200), 0)
    assert_optimal(A, b, bregflow.solve(A, b))


@pytest.mark.parametrize("finish", ["written out", "pivots", "proximal"])
def test_each_finish_for_operators_reaches_the_optimum_past_the_transition(monkeypatch, finish):
    if finish != "written out":
        monkeypatch.setattr(written_out, "ENTRIES", 0)
    if finish == "proximal":
        monkeypatch.setattr(pivots, "MAX_PIVOT_ROWS", 0)
    A, x = instance(PartialDCT, 200, 60, 45)
    result = bregflow.solve(opaque(A), A @ x)
    assert_optimal(A, A @ x, result)
    assert ("simplex" if finish == "written out" else finish) in result.algorithm


@pytest.mark.parametrize("k", [10, 45])
def test_a_complex_operator_too_large_to_write_out(monkeypatch, k):
    monkeypatch.setattr(written_out, "ENTRIES", 0)
    A, x = instance(PartialFourier, 200, 60, k)
    b = A @ (x * np.exp(1j * np.arange(200) ** 2))
    assert_optimal(A, b, bregflow.solve(opaque(A), b))
