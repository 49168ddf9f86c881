import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bregflow
from bregflow.solvers.basis_pursuit import compiled
from bregflow.solvers.basis_pursuit.finishes import interior_point
from tests.solvers.highs_reference import assert_optimal, highs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def ill_conditioned(A, random):
    U, _, Vh = np.linalg.svd(A, full_matrices=False)
    return U * np.logspace(0, -5, len(U)) @ Vh


def picks(random, count):
    return random.integers(0, count, count)


MATRICES = {
    "gaussian": lambda A, random: A,
    "signs": lambda A, random: np.sign(A),
    "zeros and ones": lambda A, random: 1.0 * (A > 0.8),
    "all ones": lambda A, random: np.ones_like(A),
    "repeated and zero columns": lambda A, r: A[:, picks(r, A.shape[1])] * (r.random(A.shape[1]) > 0.1),
    "repeated and zero rows": lambda A, r: A[picks(r, len(A))] * (r.random((len(A), 1)) > 0.1),
    "unequal columns": lambda A, random: A * 10 ** random.uniform(-3, 3, A.shape[1]),
    "unequal rows": lambda A, random: A * 10 ** random.uniform(-8, 8, (len(A), 1)),
    "tall": lambda A, random: A.T,
    "tall and singular": lambda A, random: A.T[:, picks(random, len(A))],
    "cumulative sum": lambda A, random: np.tril(np.ones((A.shape[1],) * 2)),
    "part of a cumulative sum": lambda A, random: np.tril(np.ones((2 * len(A),) * 2))[1::2],
    "ill-conditioned": ill_conditioned,
}
FORMS = {"dense": np.asarray, "by columns": np.asfortranarray, "operator": aslinearoperator}


def draw(kind, seed, domain="signed"):
    """Any sparsity up to m, so about half of these lie past the transition."""
    random = np.random.default_rng(seed)
    m = int(random.integers(2, 40))
    A = MATRICES[kind](random.standard_normal((m, m + int(random.integers(1, 60)))), random)
    x = np.zeros(A.shape[1], complex if domain == "complex" else float)
    support = random.choice(len(x), random.integers(1, min(A.shape) + 1), replace=False)
    values = random.standard_normal(len(support))
    x[support] = {"signed": values, "nonnegative": abs(values), "complex": np.exp(9j * values)}[domain]
    return A, A @ x


@pytest.mark.parametrize("domain", ["signed", "nonnegative", "complex"])
@pytest.mark.parametrize("kind", MATRICES)
def test_awkward_matrices_get_a_certificate_that_holds(kind, domain):
    nonnegative = domain == "nonnegative"
    for seed in range(9):
        A, b = draw(kind, seed, domain)
        form = list(FORMS.values())[seed % len(FORMS)]
        result = bregflow.solve(form(A), b, regularizer=bregflow.L1(nonnegative=nonnegative))
        assert_optimal(A, b, result, nonnegative=nonnegative)


@pytest.mark.parametrize("k", [5, 15, 20, 25, 40, 60])
def test_the_norm_is_that_of_highs_on_both_sides_of_the_transition(planted, k):
    for seed in range(4):
        A, _, b = planted(60, 150, k, seed)
        result = bregflow.solve(A, b)
        assert result.certified
        assert np.abs(result.x).sum() == pytest.approx(np.abs(highs(A, b)).sum(), rel=1e-9)
        if k >= 40:
            assert np.count_nonzero(result.x) == 60


@pytest.mark.parametrize("nonnegative", [False, True])
def test_weights_some_of_them_zero_match_highs(nonnegative):
    for seed in range(12):
        A, b = draw("gaussian", seed, "nonnegative")
        random = np.random.default_rng(seed)
        weights = random.random(A.shape[1]) * (random.random(A.shape[1]) > 0.05)
        result = bregflow.solve(A, b, regularizer=bregflow.L1(weights, nonnegative))
        assert_optimal(A, b, result, weights, nonnegative)
        assert weights @ abs(result.x) == pytest.approx(
            weights @ abs(highs(A, b, weights, nonnegative)), rel=1e-8
        )


@pytest.mark.parametrize("k", [5, 25])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("A_scale", "b_scale"), [(1e-12, 1), (1e12, 1), (1, 1e-12), (1e-12, 1e12), (1e60, 1e-60)]
)
def test_scaling_the_data_only_scales_the_answer(planted, k, form, A_scale, b_scale):
    A, _, b = planted(k=k)
    result = bregflow.solve(form(A * A_scale), b * b_scale)
    assert result.certified
    np.testing.assert_allclose(result.x * A_scale / b_scale, bregflow.solve(A, b).x, atol=1e-10)


def test_a_sparse_solution_has_exact_zeros_and_its_smallest_entries(planted):
    A, x, _ = planted(120, 300, 15)
    x[x != 0] = np.logspace(0, 10, 15)
    result = bregflow.solve(A, A @ x)
    np.testing.assert_array_equal(result.x != 0, x != 0)
    np.testing.assert_allclose(result.x, x, rtol=1e-4)


def test_measurements_rounded_to_ten_digits_still_give_the_sparse_solution(planted):
    A, x, b = planted(100, 300, 12)
    result = bregflow.solve(A, b.round(10))
    assert result.certified
    np.testing.assert_array_equal(result.x != 0, x != 0)


@pytest.mark.parametrize("k", [5, 25])
def test_single_precision_comes_back_single_and_certified(planted, k):
    A, _, b = planted(k=k)
    result = bregflow.solve(A.astype(np.float32), b.astype(np.float32))
    assert result.certified
    assert result.x.dtype == np.float32
    np.testing.assert_allclose(result.x, highs(A, b), atol=1e-4)


@pytest.mark.parametrize("kind", ["gaussian", "repeated and zero columns", "unequal columns"])
def test_the_interior_point_method_alone_certifies_complex_problems(monkeypatch, kind):
    monkeypatch.setattr(interior_point, "_PROXIMAL_ITERATIONS", -1000)
    for seed in range(6):
        A, b = draw(kind, seed, "complex")
        weights = 1.0 * (np.arange(A.shape[1]) >= seed % 2)
        assert_optimal(A, b, bregflow.solve(A, b, regularizer=bregflow.L1(weights)), weights)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_greedy_start_and_the_bregman_iteration_agree(monkeypatch, planted, dtype, nonnegative):
    weights = np.random.default_rng(0).uniform(0.8, 1.2, 301)
    regularizer, tol = bregflow.L1(weights, nonnegative), 1e-8 if dtype is np.float64 else 1e-5
    for k in range(1, 30, 2):
        A, x, _ = planted(101, 301, k, seed=k)
        A, b = A.astype(dtype), (A @ (abs(x) if nonnegative else x)).astype(dtype)
        quick = bregflow.solve(A, b, regularizer=regularizer)
        with monkeypatch.context() as patch:
            patch.setattr(compiled, "attempt", lambda *_: compiled.Attempt("", 0, 0))
            iterated = bregflow.solve(A, b, regularizer=regularizer)
        assert_optimal(A, b, quick, weights, nonnegative, tol)
        np.testing.assert_allclose(quick.x, iterated.x, atol=10 * tol)
        assert k > 9 or quick.products < iterated.products


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("b", [np.ones(30), np.zeros(30), np.full(30, 1j), np.ones((30, 2))])
def test_an_entry_that_is_not_finite_is_named(planted, bad, order, b):
    A = np.array(planted()[0], order=order)
    A[29, 79] = bad
    with pytest.raises(bregflow.InputError, match=r"A\[29, 79\]"):
        bregflow.solve(A, b)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("factor", [1e7, 1e16])
def test_one_huge_row_does_not_hide_the_others(planted, dtype, factor):
    A, x, _ = planted()
    A[0] *= factor
    result = bregflow.solve(A.astype(dtype), (A @ x).astype(dtype))
    np.testing.assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("k", [5, 25])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_data_whose_squares_are_out_of_range_is_certified(planted, k, scale):
    A, _, b = planted(k=k)
    result = bregflow.solve(A * scale, b * scale)
    assert result.certified
    np.testing.assert_allclose(result.x, bregflow.solve(A, b).x, atol=1e-10)


def test_a_tie_gives_one_of_its_solutions():
    result = bregflow.solve([[1, 1, 0], [0, 0, 2]], [3, 4])
    assert result.certified
    assert (result.x[0] + result.x[1], abs(result.x).sum()) == pytest.approx((3, 5))


@pytest.mark.parametrize("domain", ["signed", "nonnegative", "complex"])
@pytest.mark.parametrize("kind", ["gaussian", "tall", "tall and singular", "repeated and zero rows"])
def test_an_inconsistent_system_says_so_and_points_to_noise_std(kind, domain):
    for seed in range(5):
        A, b = draw(kind, seed, domain)
        A, b = np.vstack([A, A[:1]]), np.append(b, b[0] + 10.0**-seed * np.linalg.norm(b))
        with pytest.warns(bregflow.ConvergenceWarning, match="noise_std"):
            result = bregflow.solve(A, b, regularizer=bregflow.L1(nonnegative=domain == "nonnegative"))
        assert (result.status, result.certified) == ("inconsistent", False)


@pytest.mark.parametrize(
    ("share", "complex_"), [(0.02, False), (0.3, False), (0.97, False), (0.02, True), (0.5, True)]
)
def test_a_limit_on_iterations_is_kept_and_reported(planted, share, complex_):
    A, _, b = planted(100, 300, 70, complex_=complex_)
    limit = int(share * bregflow.solve(A, b).iterations)
    with pytest.warns(bregflow.ConvergenceWarning):
        result = bregflow.solve(A, b, max_iterations=limit)
    assert result.status == "max_iterations"
    assert result.iterations <= limit


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_the_callers_arrays_are_only_read(planted, order, dtype):
    A, _, b = planted(k=25)
    A, b = np.array(A, dtype, order=order), b.astype(dtype)
    copies = A.copy(), b.copy()
    assert bregflow.solve(A, b).certified
    np.testing.assert_array_equal(A, copies[0])
    np.testing.assert_array_equal(b, copies[1])
    A.flags.writeable = b.flags.writeable = False
    assert bregflow.solve(A, b).certified
