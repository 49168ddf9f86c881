"""The papers' theorems and iterations, on seeded random problems."""

import cvxpy as cp
import numpy as np
import pytest

import bregflow
from bregflow import operators

pytestmark = pytest.mark.filterwarnings("ignore::bregflow.ConvergenceWarning")
seeds = pytest.mark.parametrize("seed", range(4))


def shrink(v, threshold):
    return np.sign(v) * np.maximum(abs(v) - threshold, 0)


def iterates(A, b, count, **options):
    seen = []
    bregflow.solve(A, b, max_iterations=count, callback=lambda progress: seen.append(progress.x), **options)
    return np.array(seen)


def minimizer(x, objective, constraints=()):
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
    cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL, **tight)
    return x.value


@seeds
@pytest.mark.parametrize("options", [{"method": "bregman", "mu": 2}, {"method": "linearized"}])
def test_the_residual_falls_monotonically(planted, seed, options):
    A, _, b = planted(seed=seed)
    residuals = bregflow.solve(A, b, history=True, **options).history.residual
    assert len(residuals) > 3
    assert (np.diff(residuals) <= 1e-8).all()


@seeds
@pytest.mark.parametrize(
    "options", [{"method": "linearized"}, {"method": "linearized", "inner_steps": 3}, {"method": "kicking"}]
)
def test_the_limit_solves_the_alpha_problem_however_alpha_is_split(planted, seed, options):
    A, truth, b = planted(seed=seed)
    A, x = A / np.linalg.norm(A, 2), cp.Variable(80)
    expected = minimizer(x, cp.norm1(x) + cp.sum_squares(x) / (2 * 0.6), [A @ x == b])
    assert np.linalg.norm(expected - truth * np.linalg.norm(b) / np.linalg.norm(A @ truth)) > 0.1
    for mu, step in [(0.4, 1.5), (1.2, 0.5)]:
        np.testing.assert_allclose(bregflow.solve(A, b, mu=mu, step=step, **options).x, expected, atol=1e-5)


@seeds
@pytest.mark.parametrize("mus", [[0.8], [1.5, 0.4, 0.7]])
def test_adding_back_the_residual_is_minimizing_the_bregman_distance(planted, seed, mus):
    A, _, b = planted(seed=seed)
    x, subgradient = cp.Variable(80), np.zeros(80)
    for k, ours in enumerate(iterates(A, b, 4, method="bregman", mu=mus)):
        mu = mus[min(k, len(mus) - 1)]
        theirs = minimizer(x, mu * (cp.norm1(x) - subgradient @ x) + cp.sum_squares(A @ x - b) / 2)
        subgradient = subgradient - A.T @ (A @ theirs - b) / mu
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@seeds
def test_bregman_iteration_ends_in_finitely_many_steps(planted, seed):
    """The residual does not decay: it drops to the accuracy of the subproblems in one step."""
    A, x, b = planted(seed=seed)
    result = bregflow.solve(A, b, method="bregman", mu=0.5, tol=1e-10, history=True)
    assert result.history.residual[-1] < 1e-10 < 1e-4 < result.history.residual[-2]
    np.testing.assert_allclose(result.x, x, atol=1e-9)


@seeds
def test_with_the_identity_bregman_iteration_is_firm_shrinkage(seed):
    f, mu = np.random.default_rng(seed).standard_normal(200), 1.5
    found = iterates(np.eye(200), f, 6, method="bregman", mu=mu)
    np.testing.assert_allclose(found[0], shrink(f, mu), atol=1e-9)
    for k in range(2, 7):
        firm = np.where(abs(f) > mu / (k - 1), f, shrink(k * f, mu))
        np.testing.assert_allclose(found[k - 1], firm, atol=1e-8)


@seeds
def test_linearized_bregman_is_the_two_line_iteration_and_dual_gradient_descent(planted, seed):
    A, _, b = planted(seed=seed)
    mu, step = 3.0, 1 / np.linalg.norm(A, 2) ** 2

    def dual_objective(y):
        return -b @ y + step / 2 * (shrink(A.T @ y, mu) ** 2).sum()

    x, v, y = np.zeros(80), np.zeros(80), np.zeros(30)
    for ours in iterates(A, b, 25, method="linearized", mu=mu, step=step):
        v = v + A.T @ (b - A @ x)
        x = step * shrink(v, mu)
        y = y - np.array([dual_objective(y + h) - dual_objective(y - h) for h in 1e-5 * np.eye(30)]) / 2e-5
        np.testing.assert_allclose(ours, x, atol=1e-12)
        np.testing.assert_allclose(ours, step * shrink(A.T @ y, mu), atol=1e-6)
    assert x.any()


@seeds
def test_inner_steps_follow_equation_2_15(planted, seed):
    A, _, b = planted(seed=seed)
    mu, step = 3.0, 1 / np.linalg.norm(A, 2) ** 2
    x, p = np.zeros(80), np.zeros(80)
    for ours in iterates(A, b, 15, method="linearized", mu=mu, step=step, inner_steps=3):
        for _ in range(3):
            before, x = x, shrink(x - step * A.T @ (A @ x - b) + mu * step * p, mu * step)
        p = p - (x - before) / (mu * step) - A.T @ (A @ before - b) / mu
        np.testing.assert_allclose(ours, x, atol=1e-12)
    assert x.any()


@seeds
def test_the_smoothed_iteration_contracts_at_the_rate_of_theorem_3_2(planted, seed):
    A, _, b = planted(seed=seed)
    eigenvalues = np.linalg.eigvalsh(A @ A.T)
    mu, step, width = 2.0, 1.5 / eigenvalues.max(), 0.5
    rate = max(abs(1 - s * eigenvalues).max() for s in (step, step / (1 + step * mu / width)))
    options = {"method": "linearized", "mu": mu, "step": step, "smoothing": width}
    residuals = bregflow.solve(A, b, history=True, **options).history.residual
    assert rate < 1
    assert residuals[-1] <= 1e-8
    assert (residuals[1:] <= rate * residuals[:-1] + 1e-15).all()


@seeds
@pytest.mark.parametrize("width", [1e-1, 1e-3])
def test_smoothing_moves_the_limit_by_no_more_than_theorem_4_3_allows(planted, seed, width):
    A, _, b = planted(seed=seed)
    smooth = bregflow.solve(A, b, method="lbfgs", alpha=2, smoothing=width)
    assert smooth.certified
    assert 0 < np.linalg.norm(smooth.x - bregflow.solve(A, b, alpha=2).x) <= np.sqrt(2 * 80 * width)


@pytest.mark.parametrize("method", ["linearized", "kicking"])
@pytest.mark.parametrize("options", [{"step": 0.5}, {"mu": 1, "alpha": 0.6}])
def test_an_unstable_step_is_refused_with_the_bound(method, options):
    A = 2 * operators.PartialDCT(16, [1, 4, 9]).toarray()
    with pytest.raises(bregflow.InputError, match=r"below 2/‖AAᴴ‖ = 0\.5;"):
        bregflow.solve(A, [1, 2, 3], method=method, **options)


@seeds
def test_kicking_removes_the_stagnation_before_a_small_entry(seed):
    random = np.random.default_rng(seed)
    A, x = operators.PartialDCT(256, random.choice(256, 128, replace=False)), np.zeros(256)
    x[random.choice(256, 4, replace=False)] = [1, -0.1, 0.02, -0.005]
    plain, kicked = (
        bregflow.solve(A, A @ x, method=method, mu=5, step=1.9, tol=1e-5)
        for method in ("linearized", "kicking")
    )
    assert kicked.certified
    assert kicked.iterations < plain.iterations / 10
    np.testing.assert_allclose(kicked.x, x, atol=1e-4)
