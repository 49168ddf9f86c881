import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import bregflow
from bregflow.theory import critical_rho


# Outside these ranges the tables are less accurate than this, and the next test stands in for them.
@pytest.mark.parametrize(
    ("name", "domain", "smallest", "tolerance"),
    [
        ("signed", "signed", 0, 1e-11),
        ("nonneg", "nonnegative", 0.05, 5e-4),
        ("complex", "complex", 0.4, 1e-3),
    ],
)
def test_the_curve_matches_the_published_table(shared_data, name, domain, smallest, tolerance):
    table = np.loadtxt(shared_data / "curves" / f"dt_weak_{name}.csv", delimiter=",", skiprows=1)
    delta, rho = table[(table[:, 0] >= smallest) & (table[:, 0] < 0.9999)].T
    np.testing.assert_allclose(critical_rho(delta, domain), rho, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("domain", "sides"), [("signed", 2), ("nonnegative", 1)])
@pytest.mark.parametrize("delta", [0.001, 0.02, 0.5, 0.99994])
def test_the_curve_solves_its_definition(domain, sides, delta):
    epsilon = delta * critical_rho(delta, domain)

    def dimension(t):
        return epsilon * (1 + t * t) + (1 - epsilon) * sides * ((1 + t * t) * norm.cdf(-t) - t * norm.pdf(t))

    best = minimize_scalar(dimension, bounds=(0, 10), options={"xatol": 1e-9})
    assert best.fun == pytest.approx(delta, rel=1e-10)


@pytest.mark.parametrize("domain", ["signed", "nonnegative", "complex"])
def test_the_curve_rises_from_zero_to_one(domain):
    rho = critical_rho([0, 1e-100, 1e-6, 0.1, 0.5, 0.999, 1], domain)
    assert (rho[0], rho[-1]) == (0, 1)
    assert (np.diff(rho) > 0).all()


def test_a_number_gives_a_number():
    rho = bregflow.theory.critical_rho(0.1, domain="complex")
    assert isinstance(rho, float)
    assert rho == pytest.approx(0.26434, abs=1e-5)


@pytest.mark.parametrize("arguments", [(1.5,), (-0.1,), (np.nan,), (0.5, "positive")])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(bregflow.InputError):
        critical_rho(*arguments)
