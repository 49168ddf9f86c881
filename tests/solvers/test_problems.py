"""Every regularizer, under every data term and method, against CVXPY with Clarabel."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import bregflow
from bregflow import L1, AnalysisL1, GroupL1, NuclearNorm, TotalVariation, operators
from bregflow.solvers.convex import dual_ascent, primal_dual, smoothing_newton
from bregflow.solvers.registry import METHODS

CERTIFYING = [name for name, method in METHODS.items() if method.certifies]
BY_AUTO = ("auto", "lasso", "bpdn")

M, N, SHAPE = 14, 24, (4, 6)
RANDOM = np.random.default_rng(5)
WEIGHTS = np.r_[0, 0, RANDOM.uniform(0.3, 3, N - 2)]
BASIS = np.linalg.qr(RANDOM.standard_normal((N, N)))[0]
FRAME = np.linalg.qr(RANDOM.standard_normal((2 * N, N)))[0]
LOOSE_FRAME = RANDOM.standard_normal((N + 5, N))


class ElasticNet(bregflow.Regularizer):
    def value(self, x):
        return np.abs(x).sum() + np.linalg.norm(x) ** 2 / 4

    def prox(self, v, t):
        return L1().prox(v, t) / (1 + t / 2)


def parts(z):
    return [cp.real(z), cp.imag(z)] if z.is_complex() else [z]


def slopes(x):
    forward = [np.diff(np.eye(side), axis=0, append=np.eye(side)[-1:]) for side in SHAPE]
    return np.kron(forward[0], np.eye(SHAPE[1])) @ x, np.kron(np.eye(SHAPE[0]), forward[1]) @ x


def isotropic(x):
    down, across = slopes(x)
    return cp.sum(cp.norm(cp.vstack(parts(down) + parts(across)), 2, axis=0))


REGULARIZERS = {
    "l1": (L1(), cp.norm1),
    "weighted": (L1(WEIGHTS), lambda x: WEIGHTS @ cp.abs(x)),
    "nonnegative": (L1(WEIGHTS, nonnegative=True), lambda x: WEIGHTS @ x),
    "groups": (
        GroupL1(3, WEIGHTS[1:9]),
        lambda x: sum(WEIGHTS[1 + g] * cp.norm(x[3 * g : 3 * g + 3]) for g in range(8)),
    ),
    "basis": (AnalysisL1(2 * BASIS, WEIGHTS), lambda x: WEIGHTS @ cp.abs(2 * BASIS @ x)),
    "frame": (AnalysisL1(FRAME), lambda x: cp.norm1(FRAME @ x)),
    "loose frame": (AnalysisL1(LOOSE_FRAME), lambda x: cp.norm1(LOOSE_FRAME @ x)),
    "tv": (TotalVariation(), lambda x: cp.norm1(x[1:] - x[:-1])),
    "tv 2-D": (TotalVariation(SHAPE), isotropic),
    "tv anisotropic": (TotalVariation(SHAPE, isotropic=False), lambda x: sum(map(cp.norm1, slopes(x)))),
    "nuclear": (NuclearNorm(SHAPE), lambda x: cp.normNuc(cp.reshape(x, SHAPE, order="C"))),
    "nonnegative groups": (
        GroupL1(3, nonnegative=True),
        lambda x: sum(cp.norm(x[g : g + 3]) for g in range(0, N, 3)),
    ),
    "scaled": (np.float64(2.5) * TotalVariation(), lambda x: 2.5 * cp.norm1(x[1:] - x[:-1])),
    "tv and a frame": (
        TotalVariation(SHAPE) + 0.5 * AnalysisL1(FRAME),
        lambda x: isotropic(x) + cp.norm1(FRAME @ x) / 2,
    ),
    "sparse groups": (
        sum([L1(WEIGHTS), GroupL1(12) * 2]),
        lambda x: WEIGHTS @ cp.abs(x) + 2 * cp.norm(x[:12]) + 2 * cp.norm(x[12:]),
    ),
    "nonnegative tv": (
        TotalVariation(SHAPE) + 0.1 * L1(nonnegative=True),
        lambda x: isotropic(x) + 0.1 * cp.sum(x),
    ),
    "own": (ElasticNet(), lambda x: cp.norm1(x) + cp.sum_squares(cp.hstack(parts(x))) / 4),
}
PENALTY, RADIUS, ALPHA = 0.3, 0.8, 2.0
FORMS = {
    "equality": lambda A, b, J: bregflow.solve(A, b, regularizer=J),
    "alpha": lambda A, b, J: bregflow.solve(A, b, regularizer=J, alpha=ALPHA),
    "lasso": lambda A, b, J: bregflow.lasso(A, b, PENALTY, regularizer=J),
    "bpdn": lambda A, b, J: bregflow.bpdn(A, b, RADIUS, regularizer=J),
}


@cache
def system(kind):
    """A truth that is not sparse, so that no solver can be right by recovering it."""
    random = np.random.default_rng(1)
    A = random.standard_normal((M, N)) / M**0.5
    if kind == "complex":
        A = A[: M // 2] + 1j * A[M // 2 :]
    return A, A @ random.uniform(0, 2, N)


@cache
def optimum(name, form, kind):
    A, b = system(kind)
    x = cp.Variable(N, nonneg=True) if "nonnegative" in name else cp.Variable(N, complex=kind == "complex")
    residual, objective = cp.hstack(parts(A @ x - b)), REGULARIZERS[name][1](x)
    constraints = {"lasso": [], "bpdn": [cp.norm(residual) <= RADIUS]}.get(form, [residual == 0])
    if form == "lasso":
        objective = PENALTY * objective + cp.sum_squares(residual) / 2
    if form == "alpha":
        objective = objective + cp.sum_squares(cp.hstack(parts(x))) / (2 * ALPHA)
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


def check(result, name, form, kind, accuracy=1e-6):
    (A, b), x = system(kind), result.x
    value, distance = REGULARIZERS[name][0].value(x), np.linalg.norm(A @ x - b)
    if form == "lasso":
        value = PENALTY * value + distance**2 / 2
    else:
        assert distance <= (RADIUS if form == "bpdn" else accuracy * np.linalg.norm(b))
    if form == "alpha":
        value += np.linalg.norm(x) ** 2 / (2 * ALPHA)
    assert result.certified, result.message
    assert value == pytest.approx(optimum(name, form, kind), rel=accuracy)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", REGULARIZERS)
def test_auto_certifies_the_optimum(name, form, kind):
    check(FORMS[form](*system(kind), REGULARIZERS[name][0]), name, form, kind)


@pytest.mark.parametrize("form", ["lasso", "bpdn", "alpha"])
@pytest.mark.parametrize("name", ["weighted", "nonnegative", "groups", "basis", "tv anisotropic", "frame"])
def test_the_solvers_for_large_operators_reach_the_same_optimum(name, form, monkeypatch):
    monkeypatch.setattr(dual_ascent, "_NEWTON_ENTRIES", 0)
    monkeypatch.setattr(smoothing_newton, "_DENSE_UNKNOWNS", 0)
    monkeypatch.setattr(primal_dual, "gram", lambda A: None)
    A, b = system("real")
    check(FORMS[form](operators.as_operator(A), b, REGULARIZERS[name][0]), name, form, "real")


@pytest.mark.parametrize("method", [method for method in CERTIFYING if method not in BY_AUTO])
@pytest.mark.parametrize(
    "name", ["weighted", "nonnegative", "groups", "basis", "tv", "tv 2-D", "nuclear", "own"]
)
def test_a_method_reaches_the_optimum_or_names_those_that_can(name, method):
    able = {"tv 2-D": "auto, bregman, linearized, nesterov, lasso, bpdn"}.get(name, ", ".join(CERTIFYING))
    if name not in ("weighted", "nonnegative"):
        able = able.replace("kicking, ", "")
    options = {"method": method, "regularizer": REGULARIZERS[name][0], "tol": 1e-5}
    if method not in able:
        with pytest.raises(bregflow.InputError, match=f"use one of {able}$"):
            bregflow.solve(*system("real"), **options)
    elif method == "bregman":
        check(bregflow.solve(*system("real"), **options), name, "equality", "real", 3e-5)
    else:
        check(bregflow.solve(*system("real"), alpha=ALPHA, **options), name, "alpha", "real", 3e-5)


@pytest.mark.parametrize(("scale_A", "scale_b"), [(1e-12, 1e12), (1e12, 1e-12)])
@pytest.mark.parametrize("name", ["weighted", "groups", "tv", "tv 2-D", "nuclear"])
def test_scaling_the_data_scales_the_answer(name, scale_A, scale_b):
    (A, b), J = system("real"), REGULARIZERS[name][0]
    A, b = scale_A * A, scale_b * b
    for form, result in [
        ("equality", bregflow.solve(A, b, regularizer=J)),
        ("bpdn", bregflow.bpdn(A, b, RADIUS * scale_b, regularizer=J)),
    ]:
        assert result.certified
        assert J.value(result.x) * scale_A / scale_b == pytest.approx(optimum(name, form, "real"), rel=1e-6)


def test_joint_sparsity_recovers_what_separate_solves_cannot(planted):
    A, x, _ = planted(20, 60, 9)
    X = (x != 0)[:, None] * np.random.default_rng(2).standard_normal((60, 6))
    result = bregflow.solve(A, A @ X, regularizer=GroupL1(joint=True))
    assert result.certified
    assert result.y.shape == (20, 6)
    np.testing.assert_allclose(result.x, X, atol=1e-6)
    assert abs(bregflow.solve(A, A @ X).x - X).max() > 0.1

    unknown = cp.Variable(X.shape)
    objective = 0.2 * cp.sum(cp.norm(unknown, 2, axis=1)) + cp.sum_squares(A @ unknown - A @ X) / 2
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    shrunk = bregflow.lasso(A, A @ X, 0.2, regularizer=GroupL1(joint=True))
    np.testing.assert_allclose(shrunk.x, unknown.value, atol=1e-3)


def test_a_low_rank_matrix_is_completed():
    random = np.random.default_rng(0)
    matrix = random.standard_normal((30, 2)) @ random.standard_normal((2, 25))
    seen = random.random(matrix.shape) < 0.75
    result = bregflow.solve(operators.Mask(seen), matrix[seen], regularizer=NuclearNorm(matrix.shape))
    assert result.certified
    np.testing.assert_allclose(result.x.reshape(matrix.shape), matrix, atol=1e-6)


def test_an_image_is_recovered_from_a_third_of_its_spectrum():
    image = np.zeros((32, 32))
    image[5:15, 8:25], image[20:, :10] = 1, -2
    seen = np.random.default_rng(0).random(image.shape) < 0.3
    seen[0, 0] = True
    A = operators.PartialFourier(image.shape, seen)
    result = bregflow.solve(A, A @ image.ravel(), regularizer=TotalVariation(image.shape))
    assert result.certified
    np.testing.assert_allclose(result.x, image.ravel(), atol=1e-6)


@pytest.mark.parametrize("identity", [sparse.eye_array(400), operators.Mask(np.ones((20, 20)))])
def test_denoising_an_image_is_certified_and_p_is_the_evidence(identity):
    noisy = np.add.outer(np.arange(20) > 8, np.arange(20) > 12).ravel() + np.sin(np.arange(400.0) ** 2) / 4
    J = TotalVariation((20, 20))
    result = bregflow.lasso(identity, noisy, 0.2, regularizer=J)
    assert result.certified
    assert np.hypot(*result.p.reshape(2, -1)).max() <= 1 + 1e-12
    np.testing.assert_allclose(J.for_size(400).transform.H @ result.p, result.y, atol=1e-10)


@pytest.mark.parametrize("J", [L1(np.arange(N) > 3), TotalVariation(), TotalVariation(SHAPE)])
def test_data_that_cost_nothing_to_fit_are_certified(J):
    A, _ = system("real")
    x = 1.0 * (np.arange(N) <= 3) if isinstance(J, L1) else np.ones(N)
    for solver in FORMS["equality"], FORMS["lasso"], FORMS["bpdn"]:
        result = solver(A, A @ x, J)
        assert result.certified
        assert J.value(result.x) < 1e-9


class Huber:
    curvature = 1.0

    def value(self, z, b):
        return np.where(abs(z - b) < 0.1, (z - b) ** 2 / 2, 0.1 * abs(z - b) - 0.005).sum()

    def gradient(self, z, b):
        return np.clip(z - b, -0.1, 0.1)


def test_lasso_with_a_data_term_of_ones_own(planted):
    A, _, b = planted()
    b[0] += 50
    result = bregflow.lasso(A, b, 0.05, data_term=Huber())
    x = cp.Variable(80)
    best = cp.Problem(cp.Minimize(0.05 * cp.norm1(x) + cp.sum(cp.huber(A @ x - b, 0.1)) / 2)).solve(
        cp.CLARABEL
    )
    assert result.certified
    assert 0.05 * abs(result.x).sum() + Huber().value(A @ result.x, b) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "bregman", "linearized"])
def test_a_data_term_of_ones_own_is_minimized_first_and_j_second(planted, method):
    """Each row is measured three times, once wildly wrong. Huber's loss then prefers b + 0.05."""
    A, x, b = planted()
    result = bregflow.solve(
        np.tile(A, (3, 1)), np.r_[b - 0.05, b - 0.05, b + 9], method=method, data_term=Huber()
    )
    assert result.certified
    np.testing.assert_allclose(result.x, x, atol=1e-6)


def test_line_search_methods_refuse_a_data_term(planted):
    A, _, b = planted()
    with pytest.raises(bregflow.InputError, match=r"use one of auto, bregman, linearized, lasso$"):
        bregflow.solve(A, b, method="lbfgs", data_term=Huber())


@pytest.mark.parametrize("transform", [operators.PartialDCT, operators.PartialFourier])
@pytest.mark.parametrize("J", [L1(), GroupL1(2)])
def test_a_fast_transform_gives_its_dense_matrixs_answer_in_few_products(planted, transform, J):
    random = np.random.default_rng(0)
    A, x = transform(512, random.choice(512, 200, replace=False)), planted(1, 512, 15)[1]
    b = A @ x + 0.01 * random.standard_normal(200)
    for solver, level in ((bregflow.lasso, 0.03), (bregflow.bpdn, 0.14)):
        fast = solver(A, b, level, regularizer=J)
        assert fast.certified
        assert fast.products < 200
        np.testing.assert_allclose(fast.x, solver(A.toarray(), b, level, regularizer=J).x, atol=1e-6)


@pytest.mark.parametrize("J", [GroupL1(2), NuclearNorm((4, 4))])
def test_a_tall_system_that_rounding_made_inconsistent_is_solved(planted, J):
    A, x, b = planted(40, 16, 4)
    result = bregflow.solve(A.astype("f"), b.astype("f"), regularizer=J)
    assert result.certified
    np.testing.assert_allclose(result.x, x, atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("J", [L1(), L1(WEIGHTS, nonnegative=True), GroupL1(3, WEIGHTS[1:9])])
def test_columns_that_differ_by_four_orders_of_magnitude_are_certified(planted, J, seed):
    A, x, _ = planted(M, N, 8, seed)
    A = A * 10 ** np.random.default_rng(seed).uniform(-2, 2, N)
    b = A @ abs(x)
    assert bregflow.solve(A, b, regularizer=J).certified
    assert bregflow.bpdn(A, b, 0.01 * np.linalg.norm(b), regularizer=J).certified


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: -1 * L1(), "finite and ≥ 0"),
        (lambda: 0 * L1(), "every factor"),
        (lambda: L1() + ElasticNet(), "not known to be a norm"),
    ],
)
def test_a_sum_that_cannot_be_solved_is_refused(build, message):
    with pytest.raises(bregflow.InputError, match=message):
        bregflow.solve(*system("real"), regularizer=build())


def test_a_multiple_of_any_regularizer_is_a_multiple_of_the_penalty():
    A, b = system("real")
    for J in L1(), GroupL1(3), ElasticNet(), NuclearNorm(SHAPE), AnalysisL1(BASIS):
        np.testing.assert_allclose(
            bregflow.lasso(A, b, 0.1, regularizer=3 * J).x,
            bregflow.lasso(A, b, 0.3, regularizer=J).x,
            atol=1e-4,
        )


def test_joint_sparsity_can_be_non_negative(planted):
    A, x, _ = planted(20, 60, 9)
    X = (x != 0)[:, None] * np.random.default_rng(2).random((60, 4))
    result = bregflow.solve(A, A @ X, regularizer=GroupL1(joint=True, nonnegative=True))
    assert (result.certified, result.x.min()) == (True, 0)
    np.testing.assert_allclose(result.x, X, atol=1e-6)


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1])
@pytest.mark.parametrize("decades", [0, 5])
def test_a_light_sign_constraint_on_total_variation_is_certified_quickly(factor, decades):
    random = np.random.default_rng(0)
    A = random.standard_normal((24, 48)) * 10 ** random.uniform(0, decades, 48)
    b = A @ np.repeat([0, 2, 0, 0, 1, 0], 8)
    penalty, x = 0.02 * np.linalg.norm(b), cp.Variable(48, nonneg=True)
    b = b + penalty * random.standard_normal(24) / 5
    objective = penalty * (cp.tv(x) + factor * cp.sum(x)) + cp.sum_squares(A @ x - b) / 2
    least = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    result = bregflow.lasso(A, b, penalty, regularizer=TotalVariation() + factor * L1(nonnegative=True))
    x.value = result.x
    assert result.certified
    assert result.iterations < 1000
    assert objective.value == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("radius", [0, 0.5])
def test_an_optimum_that_the_transform_takes_to_zero_is_certified(planted, radius):
    A, line, curvature = planted(6, 12)[0], np.linspace(1, 2, 12), np.diff(np.eye(12), 2, axis=0)
    result = bregflow.bpdn(A, A @ line, radius, regularizer=AnalysisL1(curvature))
    assert result.certified
    assert abs(curvature @ result.x).max() < 1e-10
    assert np.linalg.norm(A @ (result.x - line)) <= max(radius, 1e-7)
