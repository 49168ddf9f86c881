"""Groups and low rank under Ax = b where splitting stalls, with certificates checked afresh."""

import numpy as np
import pytest

from benchmarks.families import FAMILIES
from bregflow import ConvergenceWarning, GroupL1, NuclearNorm, solve
from bregflow.operators import Mask
from bregflow.solvers.convex import douglas_rachford, semidefinite

INTERIOR = "an interior-point method"


def coherent(family, m, n):
    random = np.random.default_rng(0)
    x = random.standard_normal((n // 4, 4))
    x[random.permutation(n // 4)[3:]] = 0
    return FAMILIES[family](m, n, random), x.ravel()


def completion(seed, side=12, m=70):
    random = np.random.default_rng(seed)
    x = random.standard_normal((side, 2)) @ random.standard_normal((2, side))
    return Mask(random.permutation(side**2) < m), x.ravel()


def singular_values(x):
    return np.linalg.svdvals(x.reshape(12, 12))


def assert_optimal(A, b, result, lengths, weights=1.0, tol=1e-8):
    assert result.certified
    assert np.linalg.norm(A @ result.x - b) <= tol * np.linalg.norm(b)
    assert (lengths(A.T.conj() @ result.y) <= weights + 10 * tol).all()
    assert np.vdot(b, result.y).real == pytest.approx(np.sum(weights * lengths(result.x)), rel=10 * tol)


@pytest.mark.parametrize("family", ["blur", "oversampled_dct", "exponentials"])
@pytest.mark.parametrize("shape", [(40, 160), (60, 60), (120, 40)])
@pytest.mark.parametrize("kind", ["real", "complex", "single", "uneven"])
def test_groups_on_singular_matrices_are_certified_soon_and_are_no_longer_than_the_signal(
    family, shape, kind
):
    (A, x), count = coherent(family, *shape), shape[1] // 4
    labels, weights, tol = np.arange(len(x)) // 4, np.ones(count), 1e-5 if kind == "single" else 1e-8
    if kind == "uneven":
        labels, weights = np.roll(np.maximum(np.arange(len(x)) - 2, 0) // 4, 5), np.arange(count) % 3 * 1.0
        weights[1:] += 0.5
    x = x * np.exp(1j * np.arange(len(x))) if kind == "complex" else x
    A, b = (each.astype(np.float32) if kind == "single" else each for each in (A, A @ x))
    result = solve(A, b, regularizer=(J := GroupL1(labels, weights)))
    wide = A.astype(float)
    assert_optimal(wide, b, result, lambda v: np.bincount(labels, abs(v) ** 2) ** 0.5, weights, tol)
    assert J.value(result.x) <= J.value(x) * (1 + 10 * tol)
    assert result.iterations < 1700


def test_the_interior_point_method_leaves_exact_zeros():
    A, x = coherent("exponentials", 40, 160)
    result = solve(A, A @ x, regularizer=GroupL1(4))
    assert result.algorithm == INTERIOR
    assert np.count_nonzero(result.x) <= 80


def test_every_completion_near_the_transition_is_certified_in_few_iterations():
    algorithms = set()
    for seed in range(40):
        A, x = completion(seed)
        result = solve(A, A @ x, regularizer=NuclearNorm((12, 12)))
        assert_optimal(A.toarray(), A @ x, result, singular_values)
        assert result.iterations < 1600
        algorithms.add(result.algorithm)
    assert algorithms == {INTERIOR, douglas_rachford.TITLE}


def test_the_interior_point_method_agrees_with_splitting_on_a_complex_matrix(monkeypatch):
    random = np.random.default_rng(0)
    A, b = (random.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(20, 40), (20,)])
    split = solve(A, b, regularizer=NuclearNorm((8, 5)))
    monkeypatch.setattr(douglas_rachford, "closest", lambda *_: None)
    interior = solve(A, b, regularizer=NuclearNorm((8, 5)))
    assert (split.algorithm, interior.algorithm) == (douglas_rachford.TITLE, INTERIOR)
    np.testing.assert_allclose(interior.x, split.x, atol=1e-4)


@pytest.mark.filterwarnings("ignore::bregflow.ConvergenceWarning")
@pytest.mark.parametrize("family", ["oversampled_dct", "exponentials"])
def test_beyond_the_interior_point_method_a_solve_ends_soon_with_its_best_answer(family, monkeypatch):
    monkeypatch.setattr(semidefinite, "MAX_ENTRIES", 0)
    (A, x), J = coherent(family, 60, 160), GroupL1(4)
    result = solve(A, A @ x, regularizer=J)
    assert result.iterations < 25_000
    assert max(result.gap, result.residual) < 1e-5
    assert J.sizes(A.T @ result.y).max() <= 1 + 1e-6
    assert abs(1 - A @ x @ result.y / J.value(result.x)) == pytest.approx(result.gap, abs=1e-7)


def test_a_b_outside_the_range_of_a_singular_matrix_is_inconsistent():
    A, x = coherent("exponentials", 40, 160)
    with pytest.warns(ConvergenceWarning, match="inconsistent"):
        solve(A, A @ x + 1e-3 * (-1) ** np.arange(40), regularizer=GroupL1(4))


@pytest.mark.parametrize("limit", [5, 45])
def test_a_limit_on_iterations_holds_through_every_algorithm(limit):
    A, x = coherent("exponentials", 40, 160)
    with pytest.warns(ConvergenceWarning, match="Raise max_iterations"):
        assert solve(A, A @ x, regularizer=GroupL1(4), max_iterations=limit).iterations == limit
