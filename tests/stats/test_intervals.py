import numpy as np
import pytest
from scipy.stats import binomtest

from bregflow.stats.intervals import wilson


@pytest.mark.parametrize(("successes", "trials"), [(0, 1), (0, 20), (7, 20), (20, 20), (999, 1000)])
def test_wilson_agrees_with_scipy(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson(successes, trials), expected, atol=1e-12)


def test_no_trials_rule_nothing_out():
    assert wilson(0, 0) == (0, 1)
