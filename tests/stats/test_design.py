import numpy as np
import pytest
from scipy.special import ndtr

from bregflow.stats.design import Goal, next_round
from bregflow.stats.logistic import fit_transition

# The deviation in ρ of the critical sparsity at n = 400 and δ = 0.5.
M, SPREAD = 200, 0.031
K = np.arange(1, M + 1)


def search(generator, chance, width=0.02, budget=5000):
    goal, (successes, undecided, trials) = Goal(M, 1, M, width, budget), np.zeros((3, M), int)
    while added := next_round(goal, K, successes, undecided, trials):
        for k, count in added.items():
            trials[k - 1] += count
            successes[k - 1] += generator.binomial(count, chance[k - 1])
    return fit_transition(K / M, successes, trials, (0.5,), sequential=True), trials.sum()


@pytest.mark.parametrize(
    ("repeats", "least"), [(120, 0.89), pytest.param(2000, 0.93, marks=pytest.mark.slow)]
)
def test_the_search_covers_and_takes_under_a_fifth_of_a_uniform_column(repeats, least):
    generator, found = np.random.default_rng(0), []
    for centre in generator.uniform(0.3, 0.5, repeats):
        fit, spent = search(generator, ndtr((centre - K / M) / SPREAD))
        middle = fit.crossings[0.5]
        found.append((middle.lower <= centre <= middle.upper, middle.upper - middle.lower, spent))
    covered, width, spent = np.mean(found, axis=0)
    assert covered >= least
    assert np.max(found, axis=0)[1] <= 0.02
    rho, trials = np.linspace(0.05, 0.95, 40), np.full(40, int(np.ceil(5 * spent / 40)))
    columns = generator.binomial(trials, ndtr((0.4 - rho) / SPREAD), (40, 40))
    uniform = [fit_transition(rho, successes, trials, (0.5,)).crossings[0.5] for successes in columns]
    assert np.mean([middle.upper - middle.lower for middle in uniform]) > width


@pytest.mark.parametrize("budget", [1, 7, 50])
def test_the_budget_is_spent_exactly(budget):
    assert search(np.random.default_rng(0), ndtr((0.4 - K / M) / SPREAD), 1e-4, budget)[1] == budget


@pytest.mark.parametrize("chance", [np.zeros(M), np.ones(M), K / M])
def test_a_column_that_never_crosses_is_given_up_early(chance):
    fit, spent = search(np.random.default_rng(0), chance)
    assert "never crosses" in fit.note
    assert spent < 60


@pytest.mark.parametrize("centre", [0.02, 0.97])
def test_a_transition_at_the_edge_is_found(centre):
    middle = search(np.random.default_rng(0), ndtr((centre - K / M) / 0.008))[0].crossings[0.5]
    assert middle.estimate == pytest.approx(centre, abs=0.015)
