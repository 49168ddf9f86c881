import numpy as np
import pytest

import bregflow
from bregflow.instances.instance import draw
from bregflow.instances.recipe import Recipe
from bregflow.theory import critical_rho, lasso_penalty, noise_sensitivity

N = 600


def simulated(delta, rho, domain, sigma, size=1e3, detuning=1.0, trials=16):
    """‖x − x₀‖²/(nσ²) of the LASSO, on signals whose non-zeros are `size` times σ."""
    m, total = round(delta * N), 0.0
    for trial in range(trials):
        recipe = Recipe(0, "gaussian", "signs", domain, N, m, round(rho * m), trial)
        instance = draw(recipe)
        parts = recipe.stream("noise").standard_normal((2, m))
        noise = (parts[0] + 1j * parts[1]) / 2**0.5 if domain == "complex" else parts[0]
        x = bregflow.lasso(
            instance.A,
            sigma * (size * instance.b + noise),
            detuning * sigma * lasso_penalty(delta, rho, domain),
            regularizer=bregflow.L1(nonnegative=domain == "nonnegative"),
            tol=1e-7,
        ).x
        total += np.linalg.norm(x - sigma * size * instance.x0) ** 2
    return total / (trials * N * sigma**2)


@pytest.mark.parametrize(
    ("delta", "rho", "domain", "sigma"),
    [
        (0.25, 0.12, "signed", 1.0),
        (0.5, 0.2, "signed", 0.01),
        (0.8, 0.15, "signed", 30.0),
        (0.5, 0.3, "nonnegative", 1.0),
        (0.4, 0.2, "complex", 0.1),
    ],
)
def test_the_tuned_lasso_attains_the_formula_on_the_worst_signals(delta, rho, domain, sigma):
    assert simulated(delta, rho, domain, sigma) == pytest.approx(
        noise_sensitivity(delta, rho, domain), rel=0.12
    )


def test_other_penalties_do_worse_and_weaker_signals_do_better():
    tuned = simulated(0.5, 0.2, "signed", 1.0, trials=6)
    assert simulated(0.5, 0.2, "signed", 1.0, detuning=0.3, trials=6) > 1.1 * tuned
    assert simulated(0.5, 0.2, "signed", 1.0, detuning=2.0, trials=6) > 1.1 * tuned
    assert simulated(0.5, 0.2, "signed", 1.0, size=2, trials=6) < 0.8 * tuned


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("domain", ["signed", "nonnegative", "complex"])
def test_it_grows_without_bound_at_the_transition(domain):
    rho = critical_rho(0.3, domain) * np.array([0, 0.5, 0.9999, 1.0001])
    none, half, near, past = noise_sensitivity(0.3, rho, domain)
    assert none == 0 < half < 1 < 1000 < near < past == np.inf
    assert lasso_penalty(0.3, rho[-1], domain) == 0
