import numpy as np
import pytest
from scipy.special import ndtri

from bregflow.stats.power_law import exponent
from bregflow.stats.survival import nested_transition

M = 100


@pytest.mark.parametrize(("trials", "spread"), [(20, 4.0), (200, 4.0), (40, 1.5)])
def test_intervals_cover_with_the_instance_as_the_unit(trials, spread):
    generator, covered = np.random.default_rng(0), []
    for centre in generator.uniform(35, 45, 500):
        critical = generator.normal(centre, spread, trials)
        fit = nested_transition((critical >= np.arange(1, M + 1)[:, None]).sum(axis=1), np.zeros(M), trials)
        truths = [centre, centre - spread * ndtri(0.9), 2 * spread * ndtri(0.9)]
        found = [fit.crossings[0.5], fit.crossings[0.9], fit.width]
        covered.append([c.lower <= truth / M <= c.upper for c, truth in zip(found, truths, strict=True)])
    assert (np.mean(covered, axis=0) > 0.92).all()
    assert np.mean(covered, axis=0)[0] < 0.99


def test_undecided_stretches_raise_the_upper_end():
    k = np.arange(1, M + 1)
    middle = nested_transition(50 * (k <= 30), 50 * ((k > 30) & (k <= 40)), 50).crossings[0.5]
    assert 0.30 < middle.lower < middle.estimate < 0.31 < 0.40 < middle.upper < 0.41


def test_a_power_law_is_fitted_from_the_values_that_differ_from_zero():
    n = np.array([100.0, 400, 1600, 6400])
    size = -3 * n**-0.5
    slope, lower, upper = exponent(n, size, 1.1 * size, np.append(size[:3] / 1.1, 1.0))
    assert lower < -0.5 == pytest.approx(slope)
    assert -0.5 < upper < -0.4
    assert np.isnan(exponent(n, size, size - 1, size + 1)).all()
