"""The compiled solvers for real arrays: against their plain versions, the long way, and HiGHS."""

import pickle

import numpy as np
import pytest

import bregflow
from bregflow.solvers.basis_pursuit import compiled
from bregflow.solvers.basis_pursuit.kernels.check import check
from bregflow.solvers.core.certificate import certify
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.vector_kernels import add_product, correlate
from tests.solvers import plain_kernels as plain
from tests.solvers.highs_reference import assert_optimal

SHAPES = [(1, 2), (3, 32), (15, 16), (16, 33), (17, 100), (50, 100), (65, 81), (90, 100)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_stay_inside_vectors_of_every_length(dtype):
    random = np.random.default_rng(0)
    for m, n in zip(range(1, 50), random.integers(1, 40, 49), strict=True):
        columns, y = random.standard_normal((n, m)).astype(dtype), random.standard_normal(m).astype(dtype)
        x = (random.standard_normal(n) * (random.random(n) < 0.6)).astype(dtype)
        v, z = np.full(n + 16, 7, dtype), np.full(m + 16, 7, dtype)
        correlate(columns, y, v[:n])
        add_product(columns, x, z[:m])
        np.testing.assert_allclose(v, [*columns @ y, *[7] * 16], atol=200 * np.finfo(dtype).eps)
        np.testing.assert_allclose(z, [*7 + x @ columns, *[7] * 16], atol=200 * np.finfo(dtype).eps)


@pytest.mark.parametrize(("m", "n"), SHAPES)
def test_the_simplex_method_finds_the_vertex_that_its_plain_version_does(planted, m, n):
    for seed in range(4):
        A, random = planted(m, n, 1, seed)[0], np.random.default_rng(seed)
        b, weights = random.standard_normal(m), random.uniform(0.5, 2, n)
        result, (x, y) = (
            bregflow.solve(A, b, regularizer=bregflow.L1(weights)),
            plain.long_step_simplex(A, b, -weights, weights),
        )
        assert result.algorithm == "simplex method"
        np.testing.assert_allclose(result.x, x, atol=1e-9)
        np.testing.assert_allclose(result.y, y, atol=1e-9)


def test_the_guess_at_a_basis_is_its_plain_version(planted):
    from bregflow.compiler import kernel
    from bregflow.solvers.basis_pursuit.kernels.ranking import guess
    from bregflow.solvers.core.lanes import padded

    def call(unit, b, lower, upper, u):
        guess(unit, b, lower, upper, 0.1, 12, u)

    A, _, b = planted(48, 112, 30)
    u, ones = np.zeros(112, np.float32), np.ones(112, np.float32)
    kernel(call)(padded(A.T.astype(np.float32)), b.astype(np.float32), -ones, ones, u)
    np.testing.assert_allclose(u, plain.splitting(A, b, 0.1, 12), atol=1e-3)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("k", [1, 6, 14, 22])
def test_the_greedy_start_is_its_plain_version(planted, order, k):
    A, _, b = planted(101, 250, k)
    result, x = bregflow.solve(np.asarray(A, order=order), b), plain.pursuit(A, b, stagewise=True)
    assert result.algorithm == "greedy start"
    np.testing.assert_allclose(result.x, x, atol=1e-12)
    np.testing.assert_allclose(result.y, plain.pinned_descent(A, x), atol=1e-4)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("flat", [False, True])
def test_a_sparse_solution_near_the_transition_takes_no_pivots(planted, flat, nonnegative):
    for seed in range(3):
        A, x, _ = planted(200, 500, 70 if nonnegative else 52, seed)
        x, weights = np.sign(x) if flat else x, np.random.default_rng(seed).uniform(0.9, 1.1, 500)
        x = abs(x) if nonnegative else x
        result = bregflow.solve(A, A @ x, regularizer=bregflow.L1(weights, nonnegative))
        assert (result.algorithm, result.certified) == ("greedy start", True)
        np.testing.assert_allclose(result.x, x, atol=1e-12)


@pytest.mark.parametrize(
    ("m", "n", "k", "common_mean"), [(200, 600, 45, 1), (60, 4000, 5, 1), (60, 4000, 30, 0)]
)
def test_a_poor_guess_at_a_basis_costs_few_products(planted, m, n, k, common_mean):
    for seed in range(3):
        A, x, _ = planted(m, n, k, seed)
        A = 1.0 * (A > 0) if common_mean else A
        result = bregflow.solve(A, A @ x)
        assert result.certified and result.products < 600


def test_the_greedy_start_on_the_gram_matrix_is_its_plain_version(planted):
    A = planted(60, 150)[0]
    B = A @ np.column_stack([planted(60, 150, 1 + seed % 7, seed)[1] for seed in range(30)])
    result = bregflow.solve(A, B)
    assert result.algorithm == "greedy start on the Gram matrix"
    np.testing.assert_allclose(result.x.T, [plain.pursuit(A, b, stagewise=False) for b in B.T], atol=1e-12)


@pytest.mark.parametrize(("m", "n"), [*SHAPES[1:], (100, 20)])
@pytest.mark.parametrize("share", [0.3, 0.01, 1e-4])
def test_feature_sign_search_is_its_plain_version_for_a_penalty_and_for_its_radius(planted, m, n, share):
    A, _, b = planted(m, n, 2)
    b = b + 0.01 * np.random.default_rng(0).standard_normal(m)
    penalty = share * abs(A.T @ b).max()
    result = bregflow.lasso(A, b, penalty)
    within = bregflow.bpdn(A, b, np.linalg.norm(A @ result.x - b))
    assert result.algorithm == "feature-sign search"
    # A radius within a millionth of the least residual hardly fixes its penalty, and is handed on.
    assert within.algorithm == result.algorithm or (m > n and share == 1e-4)
    np.testing.assert_allclose(within.x, result.x, atol=1e-6)
    assert abs(A.T @ (b - A @ result.x)).max() == pytest.approx(penalty, rel=1e-8)
    if share > 1e-4 and m > 3:  # The plain one cannot hold more than m columns on its way.
        np.testing.assert_allclose(result.x, plain.feature_sign(A, b, penalty), atol=1e-9)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_nearly_all_of_the_plane_is_settled_and_optimal(planted, nonnegative):
    settled = []
    for m, n in SHAPES:
        for k in {max(1, round(rho * m)) for rho in (0.1, 0.3, 0.5, 0.7, 1)}:
            A, x, _ = planted(m, n, k, k)
            b = A @ (abs(x) if nonnegative else x)
            result = bregflow.solve(A, b, regularizer=bregflow.L1(nonnegative=nonnegative))
            assert_optimal(A, b, result, np.ones(n), nonnegative)
            settled.append(result.algorithm in (compiled.GREEDY, compiled.SIMPLEX))
    assert np.mean(settled) > 0.95


AWKWARD = {
    "ties": lambda A, random: np.sign(A),
    "repeated columns": lambda A, random: A[:, np.arange(A.shape[1]) % (len(A) + 3)],
    "a zero column": lambda A, random: A * (np.arange(A.shape[1]) != 5),
    "repeated rows": lambda A, random: A[np.arange(len(A)) % (len(A) - 2)],
    "a common mean": lambda A, random: A + 30,
    "uneven columns": lambda A, random: A * 10 ** random.uniform(-4, 4, A.shape[1]),
    "uneven rows": lambda A, random: A * 10 ** random.uniform(-6, 6, (len(A), 1)),
    "huge": lambda A, random: A * 1e60,
    "tiny": lambda A, random: A * 1e-60,
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_matrices_come_out_right(planted, name):
    for seed, (m, n, k) in enumerate([(6, 20, 2), (12, 30, 8), (30, 60, 4), (30, 60, 20)]):
        A, x, _ = planted(m, n, k, seed)
        A = AWKWARD[name](A, np.random.default_rng(seed))
        result = bregflow.solve(A, A @ x)
        scale = abs(A).max(axis=1, keepdims=True)
        assert result.certified
        assert abs(A.T @ result.y).max() <= 1 + 1e-9
        np.testing.assert_allclose(A / scale @ result.x, A / scale @ x, atol=1e-9)
        assert abs(result.x).sum() == pytest.approx(result.y @ A @ x, rel=1e-8)


@pytest.mark.parametrize(
    "options", [(False, 0.0, 0.0), (True, 0.0, 0.0), (False, 0.1, 0.0), (True, 0.0, 9.0)]
)
@pytest.mark.parametrize("order", "CF")
def test_the_compiled_check_gives_the_figures_of_the_certificate(planted, options, order):
    random, (A, x, b) = np.random.default_rng(0), planted(21, 50)
    x, y, weights = abs(x) + 1e-3 * random.random(50), random.standard_normal(21), random.uniform(0.5, 2, 50)
    problem = Problem(Matrix(A), b, bregflow.L1(weights, options[0]), 1e-8, None, *options[1:])
    expected, shrunk = certify(problem, x, y), y.copy()
    figures = check(
        compiled.stored(np.asarray(A, order=order)), b, weights, options, x, shrunk, compiled.NOTHING
    )
    np.testing.assert_allclose(figures[:2], (expected.residual, expected.gap), rtol=1e-12)
    np.testing.assert_allclose(shrunk, y / expected.shrink)


@pytest.mark.parametrize("spoil", ["x", "y", "sign", "nan"])
def test_a_kernel_that_claims_too_much_is_not_believed(planted, monkeypatch, spoil):
    (A, truth, _), honest = planted(40, 90, 4), compiled.greedy.basis_pursuit

    def spoiled(A, b, weights, terms, x, y, trace):
        found = honest(A, b, weights, (terms[0] and spoil != "sign", *terms[1:]), x, y, trace)
        x *= {"x": 1 + 1e-7, "nan": np.nan}.get(spoil, 1)
        y *= 1 - 1e-7 * (spoil == "y")
        return found

    monkeypatch.setattr(compiled.greedy, "basis_pursuit", spoiled)
    result = bregflow.solve(A, A @ truth, regularizer=bregflow.L1(nonnegative=spoil == "sign"))
    assert result.certified
    assert result.algorithm != compiled.GREEDY


@pytest.mark.parametrize(
    "call",
    [
        bregflow.solve,
        lambda A, b, **more: bregflow.lasso(A, b, 0.02, **more),
        lambda A, b, **more: bregflow.bpdn(A, b, 0.1, **more),
    ],
)
@pytest.mark.parametrize("k", [3, 25])
def test_the_short_way_the_long_way_and_many_at_once_agree(planted, call, k):
    A = planted(40, 90)[0]
    B = A @ np.column_stack([planted(40, 90, k, seed)[1] for seed in range(30)] + [np.zeros(90)])
    together = pickle.loads(pickle.dumps(call(A, B)))
    assert together.certified and isinstance(together.columns, tuple)
    assert together.products == sum(column.products for column in together.columns)
    for i in (0, 17, 30):
        short, long = call(A, B[:, i]), call(A[::-1][::-1], B[:, i].tolist(), history=True)
        np.testing.assert_array_equal(short.x, long.x)
        assert (short.iterations, short.products, short.algorithm) == (
            long.iterations,
            long.products,
            long.algorithm,
        )
        np.testing.assert_allclose([together.x[:, i], together.columns[i].x], [short.x] * 2, atol=1e-8)
        assert together.columns[i].gap <= together.gap <= 1e-8


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("call", [bregflow.solve, lambda A, b: bregflow.lasso(A, b, 0.1)])
def test_the_short_way_leaves_faulty_data_to_be_named(planted, bad, call):
    A, x, b = planted(30, 80, 2)
    A[3, np.flatnonzero(x == 0)[0]] = bad
    for right in (b, np.tile(b, (30, 1)).T):
        with pytest.raises(bregflow.InputError, match=r"A\[3, \d+\] is"):
            call(A, right)
