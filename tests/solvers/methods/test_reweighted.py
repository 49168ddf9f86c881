import numpy as np
import pytest
from scipy.optimize import linprog

import bregflow

pytestmark = pytest.mark.filterwarnings("ignore::bregflow.ConvergenceWarning")


@pytest.mark.parametrize("epsilon", [0.1, None])
def test_each_iterate_is_the_papers_linear_program(planted, epsilon):
    (A, _, b), seen, weights = planted(20, 50, 16), [], np.ones(50)
    bregflow.solve(A, b, method="reweighted", epsilon=epsilon, reweightings=3, callback=seen.append)
    assert 3 <= len(seen) <= 4
    for progress in seen:
        x = np.subtract(*np.split(linprog(np.tile(weights, 2), A_eq=np.hstack([A, -A]), b_eq=b).x, 2))
        np.testing.assert_allclose(progress.x, x, atol=1e-7)
        weights = 1 / (abs(x) + (epsilon or np.sort(abs(x))[-6]))  # 20/(4·ln 2.5) is 5.5


def test_with_noise_it_errs_less_than_the_solve_that_it_starts_from(planted):
    ratios = []
    for seed in range(6):
        (A, x, b), seen = planted(70, 200, 7, seed), []
        b = b + 0.02 * np.random.default_rng([seed, 1]).standard_normal(70)
        result = bregflow.solve(A, b, method="reweighted", noise_std=0.02, callback=seen.append)
        assert result.status == "noise_level"
        ratios.append(np.linalg.norm(result.x - x) / np.linalg.norm(seen[0].x - x))
    assert np.mean(ratios) < 0.9


@pytest.mark.parametrize(("m", "k"), [(80, 52), (90, 68)])
def test_it_keeps_its_lead_over_basis_pursuit_with_nearly_as_many_rows_as_columns(planted, m, k):
    problems = [planted(m, 100, k, seed) for seed in range(16)]
    plain, reweighted = (
        sum(np.allclose(bregflow.solve(A, b, method=method).x, x, atol=1e-6) for A, x, b in problems)
        for method in ("auto", "reweighted")
    )
    assert reweighted >= plain + 6
