"""Blocks and low rank under Ax = b, on both sides of the transition, with certificates checked afresh."""

import numpy as np
import pytest
from scipy import sparse

from bregflow import GroupL1, NuclearNorm, bpdn, lasso, solve
from bregflow.operators import Mask, PartialDCT
from bregflow.solvers.convex.anderson import Anderson

SPLITTING = "Douglas–Rachford"


def gaussian(random, shape, kind=float):
    return random.standard_normal(shape) + (1j * random.standard_normal(shape) if kind is complex else 0)


def blocks(random, count, kind=float):
    x = gaussian(random, (30, 4), kind)
    x[random.permutation(30)[count:]] = 0
    return x.ravel()


def assert_optimal(A, b, result, lengths):
    """`lengths` gives the terms of the norm, and their largest is its dual norm."""
    assert result.certified
    assert np.linalg.norm(A @ result.x - b) <= 1e-8 * np.linalg.norm(b)
    assert lengths(A.T.conj() @ result.y).max() <= 1 + 1e-12
    assert np.vdot(b, result.y).real == pytest.approx(lengths(result.x).sum(), rel=1e-8)


def block_lengths(x):
    return np.linalg.norm(x.reshape(-1, 4), axis=1)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("count", [3, 7, 8, 9, 14])
def test_blocks_are_certified_in_few_iterations_and_have_exact_zeros(count, kind):
    random = np.random.default_rng(count)
    A, x = gaussian(random, (60, 120), kind), blocks(random, count, kind)
    result = solve(A, A @ x, regularizer=GroupL1(4))
    assert_optimal(A, A @ x, result, block_lengths)
    assert SPLITTING in result.algorithm
    assert result.iterations < 500
    assert np.count_nonzero(result.x) < 120
    if count == 3:
        np.testing.assert_array_equal(result.x != 0, x != 0)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(("shape", "m"), [((12, 12), 60), ((16, 9), 90), ((45, 50), 1200), ((50, 45), 400)])
def test_low_rank_is_certified_from_gaussian_measurements_or_a_mask(shape, m, kind):
    random, n = np.random.default_rng(m), shape[0] * shape[1]
    x = (gaussian(random, (shape[0], 2), kind) @ gaussian(random, (2, shape[1]), kind)).ravel()
    A = gaussian(random, (m, n), kind) if n < 200 else Mask(random.permutation(n) < m)
    result = solve(A, A @ x, regularizer=NuclearNorm(shape))
    written = A if n < 200 else sparse.eye_array(n, format="csr")[A.rows]
    assert_optimal(written, A @ x, result, lambda v: np.linalg.svdvals(v.reshape(shape)))
    assert SPLITTING in result.algorithm
    assert np.allclose(result.x, x, atol=1e-5) == (m in (90, 1200))


@pytest.mark.parametrize(
    ("change", "splits"),
    [
        (lambda A: A * np.geomspace(1e-8, 1e8, 60)[:, None], True),
        (lambda A: np.cumsum(np.cumsum(A, axis=0), axis=0), True),
        (lambda A: sparse.csr_array(A * (abs(A) > 1)), True),
        (lambda A: np.asfortranarray(A + 3), True),
        (lambda A: PartialDCT(120, np.argsort(A[0])[:60]), True),
        (lambda A: np.vstack([A, A[:3]]), False),
        (lambda A: np.vstack([A, 0 * A[:1]]), False),
    ],
)
def test_awkward_rows_are_orthonormalized_or_handed_on(change, splits):
    random = np.random.default_rng(0)
    A, x = change(gaussian(random, (60, 120))), blocks(random, 3)
    result = solve(A, A @ x, regularizer=GroupL1(4))
    assert result.certified
    assert (SPLITTING in result.algorithm) == splits
    np.testing.assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-40, 1e-12, 1e12, 1e40])
def test_the_answer_scales_with_b(unit):
    random = np.random.default_rng(0)
    A, x = gaussian(random, (60, 120)), blocks(random, 4)
    np.testing.assert_allclose(solve(A, unit * A @ x, regularizer=GroupL1(4)).x / unit, x, atol=1e-6)


def test_joint_sparsity_factorizes_the_matrix_once_for_all_columns():
    random = np.random.default_rng(0)
    A, X = gaussian(random, (15, 30)), blocks(random, 4).reshape(30, 4)
    result = solve(A, A @ X, regularizer=GroupL1(joint=True))
    assert SPLITTING in result.algorithm
    np.testing.assert_allclose(result.x, X, atol=1e-6)


def test_anderson_solves_a_slow_linear_iteration_in_about_as_many_steps_as_it_has_rates():
    rates, z = np.repeat([0.02, 0.1, 0.5, 1.0], 5), np.zeros(20)
    anderson = Anderson(z)
    for _ in range(12):
        z = anderson.next(z, rates * (1 - z))
    np.testing.assert_allclose(z, 1, atol=1e-5)


@pytest.mark.parametrize("J", [GroupL1(4), NuclearNorm((30, 4))])
@pytest.mark.parametrize("m", [60, 150])
def test_bpdn_is_the_lasso_whose_residual_is_its_radius(J, m):
    random = np.random.default_rng(m)
    A = gaussian(random, (m, 120))
    b = A @ blocks(random, 3) + 0.1 * gaussian(random, m)
    penalized = lasso(A, b, 2.0, regularizer=J)
    bounded = bpdn(A, b, np.linalg.norm(A @ penalized.x - b), regularizer=J)
    for result in penalized, bounded:
        assert result.certified
        assert SPLITTING in result.algorithm
    assert penalized.x.any()
    np.testing.assert_allclose(bounded.x, penalized.x, atol=1e-5)
