"""What makes a prox a prox, and the arguments that regularizers refuse."""

import numpy as np
import pytest

from bregflow import L1, AnalysisL1, GroupL1, InputError, NuclearNorm, TotalVariation, operators, solve
from bregflow.regularizers.smoothed import Smoothed

WEIGHTS = np.r_[0, np.linspace(0.5, 2, 15)]
SEMINORMS = {
    "l1": L1(),
    "weighted": L1(WEIGHTS),
    "groups": GroupL1(4, WEIGHTS[:4]),
    "basis": AnalysisL1(2 * operators.Wavelet(16, "db2").toarray(), WEIGHTS),
    "frame": AnalysisL1(operators.Wavelet(16, "haar", 1, undecimated=True)),
    "tv": TotalVariation(),
    "tv 2-D": TotalVariation((4, 4)),
    "tv anisotropic": TotalVariation((2, 8), isotropic=False),
    "nuclear": NuclearNorm((2, 8)),
}


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("name", SEMINORMS)
def test_the_prox_leaves_a_subgradient(name, imaginary):
    """For a seminorm, s is a subgradient at x exactly when ⟨s, x⟩ = J(x) and ⟨s, u⟩ ≤ J(u) for every u."""
    J, random = SEMINORMS[name], np.random.default_rng(0)
    for t in (0.1, 0.6):
        v = random.standard_normal(16) + imaginary * random.standard_normal(16)
        x = J.prox(v, t)
        s = (v - x) / t
        assert np.vdot(s, x).real == pytest.approx(J.value(x), rel=1e-8)
        for u in x + 0.01 * random.standard_normal((50, 16)):
            assert np.vdot(s, u).real <= J.value(u) + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_the_taut_string_meets_the_optimality_conditions(seed):
    v = np.random.default_rng(seed).integers(-3, 4, 200).astype(float)
    t = 10.0 ** (seed - 2)
    x = TotalVariation().prox(v, t)
    slack, jumps = np.cumsum(x - v), np.diff(x)
    assert abs(slack[-1]) < 1e-10
    assert abs(slack).max() <= t + 1e-10
    np.testing.assert_allclose((slack[:-1] * jumps).sum(), t * abs(jumps).sum(), atol=1e-9)


def test_smoothing_gives_hubers_function_and_its_threshold():
    x, width, t = np.linspace(-2, 2, 41), 0.3, 0.5
    huber = Smoothed(L1(), width)
    assert huber.value(x) == pytest.approx(
        np.where(abs(x) <= width, x**2 / (2 * width), abs(x) - width / 2).sum()
    )
    expected = np.where(abs(x) <= t + width, x * width / (t + width), x - t * np.sign(x))
    np.testing.assert_allclose(huber.prox(x, t), expected, atol=1e-15)


def test_three_ways_to_name_groups_agree():
    x, weights = np.array([3.0, 4, 5, 12]), [1, 2]
    assert GroupL1(2, weights).value(x) == GroupL1(["a", "a", "b", "b"], weights).value(x) == 31
    assert GroupL1([[3, 2], [0, 1]], weights).value(x) == 23


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: L1([1, -1, 1, 1]), r"weights\[1\] is -1"),
        (lambda: L1([1, np.nan, 1, 1]), r"weights\[1\] is nan"),
        (lambda: L1([1, 1]), "2 weights for 4"),
        (lambda: GroupL1(), "joint=True"),
        (lambda: GroupL1(3), "divides 4"),
        (lambda: GroupL1([[0, 1], [1, 2, 3]]), "exactly once"),
        (lambda: GroupL1([0, 0, 1]), "cover 3 entries"),
        (lambda: GroupL1(2, [1, 1, 1]), "3 weights for 2 groups"),
        (lambda: TotalVariation((3, 3)), "takes 9 entries"),
        (lambda: AnalysisL1(np.eye(5)), "takes 5 entries"),
        (lambda: AnalysisL1(np.full((4, 4), np.nan)), "NaN"),
        (lambda: NuclearNorm((3, 3)), "holds 9 entries"),
        (lambda: NuclearNorm((4,)), "rows, columns"),
        (lambda: L1, "give an instance"),
    ],
)
def test_a_regularizer_that_does_not_fit_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        solve(np.ones((1, 4)), [1], regularizer=build())


@pytest.mark.parametrize("shape", [(5, 9), (9, 5), (45, 41)])
@pytest.mark.parametrize("t", [1e-9, 1e-2, 3.0, 1e3])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_the_nuclear_prox_is_that_of_the_svd(shape, t, imaginary):
    real, other = np.random.default_rng(0).standard_normal((2, *shape)) * np.geomspace(1, 1e-6, shape[1])
    V = real + imaginary * other
    U, values, Vh = np.linalg.svd(V, full_matrices=False)
    expected = (U * np.maximum(values - t, 0)) @ Vh
    np.testing.assert_allclose(NuclearNorm(shape).prox(V.ravel(), t), expected.ravel(), atol=1e-11)
