"""A start, a time limit, and the lasso's path."""

import itertools

import numpy as np
import pytest

import bregflow
from bregflow import L1, ConvergenceWarning, GroupL1, InputError, NuclearNorm, TotalVariation
from bregflow.solvers.core import problem
from bregflow.solvers.registry import METHODS

CALLS = {
    "solve": bregflow.solve,
    "lasso": lambda A, b, **options: bregflow.lasso(A, b, 0.02, **options),
    "bpdn": lambda A, b, **options: bregflow.bpdn(A, b, 0.1, **options),
}
REGULARIZERS = [
    L1(),
    L1(nonnegative=True),
    GroupL1(2),
    TotalVariation(),
    TotalVariation((8, 10)),
    NuclearNorm((8, 10)),
]


def by_name(method, k):
    return {"method": method, "sparsity": k if METHODS[method].needs_sparsity else None}


@pytest.mark.parametrize("J", REGULARIZERS)
@pytest.mark.parametrize("call", CALLS.values())
def test_no_start_however_bad_changes_the_optimum_or_is_changed(planted, call, J):
    A, x, _ = planted()
    b, start = A @ abs(x), 10 * np.random.default_rng(0).standard_normal(80)
    start.flags.writeable = False
    cold, warm = call(A, b, regularizer=J, tol=1e-6), call(A, b, regularizer=J, tol=1e-6, start=start)
    assert warm.certified
    assert J.value(warm.x) == pytest.approx(J.value(cold.x), rel=1e-3)


@pytest.mark.parametrize("call", CALLS.values())
def test_a_good_start_saves_products(planted, call):
    A, _, b = planted(100, 300, 26)
    cold = call(A, b)
    assert call(A, b, start=cold.x).products < cold.products


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_start(planted, method):
    A, x, b = planted(seed=3)
    result = bregflow.solve(A, b, start=0.9 * x, **by_name(method, 5))
    np.testing.assert_allclose(result.x, x, atol=1e-6)


def test_many_right_hand_sides_take_a_start_each_or_one_for_all(planted):
    A, x, _ = planted()
    X = np.column_stack([x, 2 * x])
    for start, J in itertools.product([X, x], [None, GroupL1(joint=True)]):
        np.testing.assert_allclose(bregflow.solve(A, A @ X, start=start, regularizer=J).x, X, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": np.ones(30)}, "start has shape"),
        ({"start": np.full(80, np.nan)}, r"start\[0\] is NaN"),
        ({"time_limit": 0}, "time_limit is 0"),
    ],
)
def test_a_bad_start_or_limit_is_named(planted, options, message):
    A, _, b = planted()
    with pytest.raises(InputError, match=message):
        bregflow.solve(A, b, **options)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        *(("solve", by_name(method, 20)) for method in METHODS),
        *((call, {"regularizer": J}) for call in CALLS for J in REGULARIZERS[2:]),
        ("solve", {"noise_std": "auto"}),
    ],
)
def test_a_solve_that_is_out_of_time_stops_at_once_and_says_so(planted, monkeypatch, call, options):
    monkeypatch.setattr(problem.Problem, "out_of_time", property(lambda self: self.deadline is not None))
    A, _, b = planted(k=20)
    with pytest.warns(ConvergenceWarning, match="time limit"):
        result = CALLS[call](A, b, time_limit=1, **options)
    assert (result.status, result.certified) == ("time_limit", False)
    assert result.iterations <= 2
    assert np.isfinite(result.x).all()


def test_the_clock_is_what_decides(planted):
    A, _, b = planted(k=20)
    assert bregflow.solve(A, b, time_limit=1e6).certified
    with pytest.warns(ConvergenceWarning, match="time limit"):
        bregflow.solve(A, b, time_limit=1e-9)


@pytest.mark.parametrize("J", [None, GroupL1(2)])
def test_a_path_has_the_lasso_of_each_penalty_in_the_order_given(planted, J):
    A, _, b = planted(k=12)
    penalties = [0.01, 100, 0.3, 0.01, 0.05]
    path = bregflow.lasso_path(A, b, penalties, regularizer=J)
    assert (path.certified, path.x.shape, len(path.columns)) == (True, (80, 5), 5)
    for x, penalty in zip(path.x.T, penalties, strict=True):
        np.testing.assert_allclose(x, bregflow.lasso(A, b, penalty, regularizer=J).x, atol=1e-6)
    assert bregflow.lasso_path(A, b, [0.1]).x.shape == (80, 1)


@pytest.mark.parametrize(
    ("penalties", "message"), [([], "one number or more"), (0.1, "a list"), ([1, 0], r"penalties\[1\]")]
)
def test_bad_penalties_are_named(planted, penalties, message):
    A, _, b = planted()
    with pytest.raises(InputError, match=message):
        bregflow.lasso_path(A, b, penalties)


@pytest.mark.parametrize("size", [-1e4, -1, 1, 1e4])
def test_a_start_on_any_side_of_the_ball_leads_to_the_optimum(size):
    A = np.array([[1.0, 2.0, 0.5, 0.5]])
    result = bregflow.bpdn(A, [1.0], 0.9, regularizer=GroupL1(2), start=np.full(4, size))
    assert result.certified
    np.testing.assert_allclose(result.x, [0.02, 0.04, 0, 0], atol=1e-6)
