import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

from bregflow.stats.drift import compare, holm

GRID = pd.MultiIndex.from_product([[50, 100], np.arange(2, 13) / 20, range(20)], names=["m", "rho", "trial"])
GRID = GRID.to_frame(index=False).assign(solver="s", matrix="a", signal="x", domain="signed", n=200)
GRID["k"] = (GRID["m"] * GRID["rho"]).round().astype(int)
RULES = {"cost": "products", "false_alarm": 0.01, "min_shift": 0.005, "min_ratio": 1.1}


def instances(rng):
    """How far each instance's own transition is from the mean, and the logarithm of its cost."""
    return rng.logistic(0, 0.025, len(GRID)), rng.standard_t(3, len(GRID)) * 0.3


def sweep(drawn, shift=0.0, ratio=1.0):
    luck, effort = drawn
    margin = 0.2 + GRID["m"] / 500 + shift - GRID["k"] / GRID["m"]
    products = np.ceil(ratio * np.exp(effort.clip(-5, 5)) * (40 + 400 * expit(-margin / 0.05)))
    return GRID.assign(success=margin + luck > 0, products=products)


def fresh_instances(rng):
    return sweep(instances(rng)), sweep(instances(rng))


def shared_instances_with_jitter(rng):
    shared = np.array(instances(rng))
    return [sweep(shared + 0.1 * np.array(instances(rng))) for _ in range(2)]


@pytest.mark.parametrize("unchanged", [fresh_instances, shared_instances_with_jitter])
@pytest.mark.parametrize(
    ("nights", "false_alarm"), [(150, 0.2), pytest.param(3000, 0.01, marks=pytest.mark.slow)]
)
def test_false_alarms_are_no_more_frequent_than_stated(unchanged, nights, false_alarm):
    rng = np.random.default_rng(0)
    rules = RULES | {"false_alarm": false_alarm, "min_shift": 0, "min_ratio": 1}
    alarms = sum(compare(*unchanged(rng), **rules)["moved"].any() for _ in range(nights))
    print(f"{alarms} alarms in {nights} nights")
    assert 0 < alarms <= binom.ppf(0.95, nights, false_alarm)


def test_identical_runs_show_no_change():
    run = sweep(instances(np.random.default_rng(1)))
    checks = compare(run, run.sample(frac=1, random_state=0), **RULES)
    assert len(checks) == 6
    assert (checks["p"] == 1).all()
    assert list(checks["change"]) == [0, 1] * 3


@pytest.mark.parametrize(("shift", "shared"), [(-0.03, True), (0.03, True), (-0.08, False)])
def test_a_moved_transition_is_found_and_measured(shift, shared):
    rng = np.random.default_rng(2)
    drawn = instances(rng)
    checks = compare(sweep(drawn), sweep(drawn if shared else instances(rng), shift), **RULES)
    pooled = checks[checks["delta"].isna() & (checks["measure"] == "transition")].squeeze()
    assert pooled["moved"]
    assert pooled["change"] == pytest.approx(shift, rel=0.35)


@pytest.mark.parametrize(("ratio", "moved"), [(1.2, True), (0.8, True), (1.05, False)])
def test_a_change_of_cost_counts_only_if_it_is_large_enough(ratio, moved):
    drawn = instances(np.random.default_rng(3))
    checks = compare(sweep(drawn), sweep(drawn, ratio=ratio), **RULES).set_index("measure")
    assert checks.loc["products", "change"].to_numpy() == pytest.approx(ratio, rel=0.01)
    assert (checks.loc["products", "p"] < 1e-6).all()
    assert list(checks["moved"]) == [False, moved] * 3


def test_a_solver_that_always_raises_has_moved():
    before = sweep(instances(np.random.default_rng(4)))
    checks = compare(before, before.assign(success=False, products=0), **RULES)
    assert list(checks["moved"]) == [True, False] * 3


def test_runs_with_nothing_in_common_give_no_checks():
    before = sweep(instances(np.random.default_rng(5)))
    assert compare(before, before.assign(solver="other"), **RULES).empty


def test_holm_multiplies_by_the_number_left_and_keeps_the_order():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])
