import numpy as np
import pytest
from scipy.special import expit, logit, ndtr

from bregflow.stats.logistic import fit_transition, fit_with_undecided

RHO = np.linspace(0.05, 0.75, 15)


def test_many_trials_recover_every_crossing():
    fit = fit_transition(RHO, np.round(1e6 * expit((0.38 - RHO) / 0.03)), np.full(15, 1e6))
    for probability, crossing in fit.crossings.items():
        assert crossing.lower < 0.38 - 0.03 * logit(probability) < crossing.upper < crossing.lower + 1e-3


@pytest.mark.parametrize(
    ("link", "width", "trials", "most"),
    [(expit, 0.03, 20, 0.99), (ndtr, 0.03, 20, 1), (expit, 0.003, 20, 1), (expit, 0.04, 3, 1)],
    ids=["logistic", "probit", "mostly separated", "few trials"],
)
def test_the_interval_covers_the_true_point(link, width, trials, most):
    generator = np.random.default_rng(0)
    covered = []
    for centre in generator.uniform(0.3, 0.5, 250):
        successes = generator.binomial(trials, link((centre - RHO) / width))
        crossing = fit_transition(RHO, successes, np.full(15, trials), (0.5,)).crossings[0.5]
        covered.append(crossing.lower <= centre <= crossing.upper)
    # Three standard errors below 95%.
    assert 0.91 <= np.mean(covered) <= most


def test_the_outer_points_are_covered_too():
    generator = np.random.default_rng(1)
    covered = []
    for _ in range(200):
        fit = fit_transition(
            RHO, generator.binomial(20, expit((0.4 - RHO) / 0.03)), np.full(15, 20), (0.1, 0.9)
        )
        covered += [c.lower <= 0.4 - 0.03 * logit(p) <= c.upper for p, c in fit.crossings.items()]
    assert 0.915 <= np.mean(covered) <= 0.985


@pytest.mark.parametrize("trials", [20, 10**6])
def test_perfect_separation_gives_the_gap(trials):
    crossing = fit_transition(RHO, trials * (RHO < 0.37), np.full(15, trials)).crossings[0.5]
    assert crossing.estimate == pytest.approx(0.375, abs=1e-3)
    assert (crossing.lower, crossing.upper) == pytest.approx((0.35, 0.40), abs=1e-3)


@pytest.mark.parametrize(
    ("rho", "successes", "note"),
    [
        ([0.1, 0.2, 0.3], [20, 20, 20], "stays above"),
        ([0.1, 0.2, 0.3], [20, 20, 17], "stays above"),
        ([0.1, 0.2, 0.3], [0, 0, 0], "is below"),
        ([0.1, 0.2, 0.3], [3, 0, 0], "is below"),
        ([0.1, 0.2, 0.3], [0, 10, 20], "does not fall"),
        ([0.1, 0.2, 0.3], [10, 10, 10], "does not fall"),
        ([0.1], [10], "too few"),
    ],
)
def test_a_column_that_never_crosses_says_so(rho, successes, note):
    fit = fit_transition(rho, successes, [20] * len(rho))
    assert note in fit.note
    assert np.isnan(fit.crossings[0.5].estimate)


def test_any_counts_give_an_ordered_interval_or_a_note():
    generator = np.random.default_rng(2)
    for size in generator.integers(1, 6, 200):
        trials = generator.choice([0, 1, 2, 20, 10**5], size)
        successes = generator.binomial(trials, generator.choice([0, 0.3, 0.5, 1], size))
        fit = fit_transition(generator.random(size), successes, trials)
        assert fit.note or all(0 <= c.lower <= c.estimate <= c.upper <= 1 for c in fit.crossings.values())


def test_undecided_trials_widen_the_interval_to_both_readings():
    trials, successes = np.full(15, 200), np.round(200 * expit((0.35 - RHO) / 0.03))
    hopeful = np.round(200 * expit((0.45 - RHO) / 0.03))
    crossing = fit_with_undecided(RHO, successes, hopeful - successes, trials).crossings[0.5]
    assert 0.33 < crossing.lower < 0.35 < 0.45 < crossing.upper < 0.47
    assert fit_with_undecided(RHO, successes, trials - successes, trials).crossings[0.5].upper == 1


def test_the_width_is_covered():
    generator = np.random.default_rng(3)
    samples = generator.binomial(20, expit((0.4 - RHO) / 0.04), (200, 15))
    widths = [fit_transition(RHO, successes, np.full(15, 20), ()).width for successes in samples]
    assert 0.91 <= np.mean([w.lower <= 0.04 * 2 * np.log(9) <= w.upper for w in widths]) <= 0.99
