import numpy as np
import pytest
from scipy.stats import binomtest

import bregflow
from bregflow.theory import critical_rho, measurements_needed, success_probability

DOMAINS = ["signed", "nonnegative", "complex"]


def proof_sweep(store, n, m, domain, trials):
    problem = {"n": n, "delta": m / n, "domain": domain}
    spec = {"judge": "proof", "search": "nested", "trials": trials, "problem": problem}
    return bregflow.run(spec, store, workers=0).cells.set_index("k")


@pytest.mark.parametrize(
    ("n", "k", "domain", "trials"),
    [
        (64, 8, "signed", 300),
        (64, 8, "nonnegative", 300),
        (48, 8, "complex", 100),
        pytest.param(512, 30, "signed", 2000, marks=pytest.mark.slow),
    ],
)
def test_proof_sweeps_succeed_as_often_as_predicted(tmp_path, n, k, domain, trials):
    m = measurements_needed(n, k, 0.9, domain)
    successes = proof_sweep(tmp_path, n, m, domain, trials)["successes"]
    predicted = {size: success_probability(n, size, m, domain) for size in successes.index}
    on_the_slope = [size for size, chance in predicted.items() if 0.03 < chance < 0.995]
    assert k in on_the_slope
    for size in on_the_slope:
        assert binomtest(int(successes[size]), trials, predicted[size]).pvalue > 1e-3, size


@pytest.mark.parametrize("domain", DOMAINS)
def test_at_large_n_it_meets_the_asymptotic_curve(domain):
    n = 10**8
    k = round(0.3 * n * critical_rho(0.3, domain))
    assert measurements_needed(n, k, 0.5, domain) == pytest.approx(0.3 * n, abs=5)


@pytest.mark.parametrize("domain", DOMAINS)
def test_the_answer_is_the_least_m_that_is_enough(domain):
    generator = np.random.default_rng(0)
    for n in [1, 2, 3, *generator.integers(4, 5000, 12)]:
        for k in {1, n, generator.integers(1, n + 1)}:
            probability = generator.choice([0.01, 0.5, 0.99, 0.999999])
            m = measurements_needed(n, k, probability, domain)
            assert k <= m <= n
            assert success_probability(n, k, m, domain) >= probability
            assert m == 1 or success_probability(n, k, m - 1, domain) < probability


@pytest.mark.parametrize(
    "arguments", [(10, 11), (10, 0), (10.5, 2), (10, True), (10, 2, 1), (10, 2, 99), (10, 2, 0.9, "real")]
)
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(bregflow.InputError):
        measurements_needed(*arguments)
