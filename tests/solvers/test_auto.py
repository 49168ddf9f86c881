"""Each row of auto's table answers the problem that it is for, and watching changes nothing."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import bregflow
from bregflow import bpdn, lasso, solve
from bregflow.operators import PartialDCT


def sparse_signal(n, k):
    x, random = np.zeros(n), np.random.default_rng(k)
    x[random.choice(n, k, replace=False)] = random.standard_normal(k)
    return x


class Squares:
    curvature = 1.0

    def value(self, z, b):
        return (z - b) @ (z - b) / 2

    def gradient(self, z, b):
        return z - b


RANDOM = np.random.default_rng(0)
A = RANDOM.standard_normal((60, 150))
EASY, HARDER, PAST = (A @ sparse_signal(150, k) for k in (4, 18, 50))
MANY = A @ np.column_stack([sparse_signal(150, 1 + k % 5) * (k + 1) for k in range(30)])
DCT = PartialDCT(4096, RANDOM.choice(4096, 100, replace=False))
HALF = PartialDCT(150, RANDOM.choice(150, 75, replace=False))
TV, NUCLEAR = bregflow.TotalVariation, bregflow.NuclearNorm((10, 15))

CASES = {
    "greedy start": lambda **watch: solve(A, EASY, **watch),
    "greedy start on the Gram matrix": lambda **watch: solve(A, MANY, **watch),
    "linearized Bregman, least squares on its support": lambda **watch: solve(
        aslinearoperator(A), EASY, **watch
    ),
    "simplex method": lambda **watch: solve(A, PAST, **watch),
    "feature-sign search": lambda **watch: bpdn(A, HARDER, 0.1, **watch),
    "linearized Bregman, active-set pivots": lambda **watch: solve(
        A[np.arange(70) % 60], PAST[np.arange(70) % 60], **watch
    ),
    "linearized Bregman, proximal point steps": lambda **watch: solve(A, PAST + 1j * HARDER, **watch),
    "QR factorization": lambda **watch: solve(A[:, :50], A[:, :50] @ np.ones(50), **watch),
    "orthogonal AMP": lambda **watch: solve(DCT, DCT @ sparse_signal(4096, 3), **watch),
    "in sparse variables": lambda **watch: solve(A, PAST, regularizer=TV(), **watch),
    "primal-dual splitting": lambda **watch: solve(A, PAST, regularizer=TV((10, 15)), tol=1e-3, **watch),
    "a fit that J does not charge for": lambda **watch: bpdn(A, EASY, 1e3, **watch),
    "coordinate descent, semismooth Newton": lambda **watch: lasso(A, EASY, 1, start=np.zeros(150), **watch),
    "Peaceman–Rachford": lambda **watch: lasso(HALF, HALF @ sparse_signal(150, 4), 0.01, **watch),
    "Douglas–Rachford": lambda **watch: solve(A, EASY, regularizer=NUCLEAR, **watch),
    "L-BFGS": lambda **watch: solve(A, EASY, regularizer=NUCLEAR, alpha=5, tol=1e-3, **watch),
    "forward-backward": lambda **watch: lasso(A, EASY, 10, data_term=Squares(), **watch),
    "VAMP": lambda **watch: solve(A, EASY + 0.01 * PAST, noise_std=0.07, **watch),
}


@pytest.mark.parametrize("words", CASES)
def test_the_result_names_its_algorithm_and_is_the_same_when_watched(words):
    plain, watched = CASES[words](), CASES[words](history=True, callback=lambda progress: None)
    assert plain.converged
    assert words in plain.algorithm
    np.testing.assert_array_equal(plain.x, watched.x)
    for field in ("status", "algorithm", "iterations", "products"):
        assert getattr(plain, field) == getattr(watched, field)


@pytest.mark.parametrize("seed", range(3))
def test_a_splitting_that_runs_away_hands_on_whether_or_not_it_is_watched(seed):
    noise = (
        0.002
        * np.linalg.norm(DCT @ sparse_signal(4096, 8))
        * np.random.default_rng(seed).standard_normal(100)
    )
    b, radius = DCT @ sparse_signal(4096, 8) + noise, np.linalg.norm(noise)
    plain, watched = (bpdn(DCT, b, radius, history=keep) for keep in (False, True))
    assert watched.certified
    np.testing.assert_array_equal(plain.x, watched.x)


@pytest.mark.parametrize("shape", [(150, 150), (400, 150), (200_000, 5)])
def test_a_sparse_solution_of_a_square_or_tall_system_needs_no_factorization(shape):
    A, x = np.random.default_rng(1).standard_normal(shape), sparse_signal(shape[1], 3)
    result = solve(A, A @ x)
    assert (result.certified, result.algorithm) == (True, "greedy start")
    np.testing.assert_allclose(result.x, x, atol=1e-12)
