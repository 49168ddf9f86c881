import numpy as np
import pytest
from scipy.stats import binomtest

from bregflow.stats import intervals
from bregflow.stats.intervals import wilson


@pytest.mark.parametrize(("successes", "trials"), [(0, 1), (0, 20), (7, 20), (20, 20), (999, 1000)])
def test_wilson_agrees_with_scipy(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson(successes, trials), expected, atol=1e-12)


def test_no_trials_rule_nothing_out():
    assert wilson(0, 0) == (0, 1)


def coverage(interval, truth, repeats=600):
    generator = np.random.default_rng(0)
    found = np.array([interval(generator) for _ in range(repeats)])
    return np.mean((found[:, 1] <= truth) & (truth <= found[:, 2]))


@pytest.mark.parametrize(("share", "count"), [(0.5, 6), (0.5, 20), (0.9, 50), (0.1, 500)])
def test_a_quantile_is_covered_whatever_the_distribution(share, count):
    covered = coverage(lambda g: intervals.quantile(g.exponential(size=count), share), -np.log(1 - share))
    assert 0.93 < covered < 0.995


def test_a_quantile_skips_nan_keeps_infinity_and_has_no_ends_in_a_small_sample():
    assert intervals.quantile(np.array([3.0, np.nan, 1.0, 2.0, 7.0]), 0.5)[0] == 2.5
    assert intervals.quantile(np.array([1.0, np.inf, np.inf]), 0.5)[0] == np.inf
    assert np.isnan(intervals.quantile(np.arange(5.0), 0.5)[1:]).all()


@pytest.mark.parametrize(("first", "second"), [(0.6, 0.5), (0.97, 0.9), (0.5, 0.5)])
def test_a_paired_difference_of_shares_is_covered(first, second):
    def interval(generator):
        luck = generator.random(30)
        return intervals.paired_share(luck < first, (luck + 0.05) % 1 < second)

    assert coverage(interval, first - second) > 0.93


def test_means_are_covered_even_when_most_values_agree():
    assert 0.93 < coverage(lambda g: intervals.mean(g.normal(size=5)), 0) < 0.97
    assert coverage(lambda g: intervals.mean_share(1.0 * (g.random(20) < 0.95)), 0.95) > 0.93
