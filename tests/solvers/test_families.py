"""Every call on every family of real problems, in each shape, precision and form."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import bregflow
from benchmarks.families import FAMILIES, SHAPES, draw, with_noise
from benchmarks.peers import clarabel

FORMS = [np.asarray, sparse.csc_array, aslinearoperator]
EVERY_CASE = pytest.mark.parametrize(("family", "shape"), list(itertools.product(FAMILIES, SHAPES)))


def check_every_call(family, shape, size, seed):
    exact_A, planted, clean = draw(family, shape, size, seed)
    noisy, deviation = with_noise(clean, 40, seed)
    penalty = deviation * np.median(np.linalg.norm(exact_A, axis=0))
    radius = 1.3 * deviation * len(clean) ** 0.5
    for (dtype, tol), form in itertools.product([(np.float64, 1e-8), (np.float32, 1e-5)], FORMS):
        A, b, bn = (part.astype(dtype).astype(float) for part in (exact_A, clean, noisy))
        if form is FORMS[0]:
            shrunk, within = clarabel(A, bn, penalty=penalty), clarabel(A, bn, radius=radius)
        given = form(A.astype(dtype))

        result = bregflow.solve(given, b.astype(dtype))
        assert result.certified, result.message
        assert np.linalg.norm(A @ result.x - b) <= tol * np.linalg.norm(b)
        assert abs(result.x).sum() <= abs(planted).sum() * (1 + 100 * tol)

        result = bregflow.lasso(given, bn.astype(dtype), penalty)
        assert result.certified, result.message
        ours, theirs = (
            penalty * abs(x).sum() + np.sum((A @ x - bn) ** 2) / 2 for x in (result.x.astype(float), shrunk)
        )
        assert ours <= theirs * (1 + tol)

        with warnings.catch_warnings(action="ignore"):
            result = bregflow.bpdn(given, bn.astype(dtype), radius)
        if result.status == "inconsistent":
            assert np.linalg.norm(A @ np.linalg.lstsq(A, bn)[0] - bn) > radius
            continue
        assert result.certified, result.message
        assert np.linalg.norm(A @ result.x - bn) <= radius
        assert abs(result.x).sum(dtype=float) <= abs(within).sum() * (1 + 1e-4)


@EVERY_CASE
def test_every_call_is_certified_and_as_good_as_clarabel(family, shape):
    check_every_call(family, shape, 24, 0)


@pytest.mark.slow
@EVERY_CASE
def test_the_same_on_larger_instances(family, shape):
    for size, seed in [(50, 1), (70, 2)]:
        check_every_call(family, shape, size, seed)


@EVERY_CASE
def test_the_estimate_from_a_noise_level_is_no_worse_than_bpdn(family, shape):
    ratios = []
    for seed in range(5):
        A, x, clean = draw(family, shape, 36, seed)
        b, deviation = with_noise(clean, 40, seed)
        result = bregflow.solve(FORMS[seed % 3](A), b, noise_std=deviation)
        assert result.status == "noise_level"
        assert np.linalg.norm(A @ result.x - b) <= 2.5 * deviation * len(b) ** 0.5
        with warnings.catch_warnings(action="ignore"):
            baseline = bregflow.bpdn(A, b, deviation * len(b) ** 0.5)
        ratios.append(np.linalg.norm(result.x - x) / np.linalg.norm(baseline.x - x))
    assert np.median(ratios) <= 1.2


@pytest.mark.parametrize(
    ("family", "shape"), [("union_of_bases", "wide"), ("blur", "square"), ("gap", "wide")]
)
def test_an_unknown_noise_level_is_found_on_coherent_columns(family, shape):
    b, deviation = with_noise((instance := draw(family, shape, 60, 0)).b, 40, 0)
    assert bregflow.solve(instance.A, b, noise_std="auto").noise_std == pytest.approx(deviation, rel=0.4)


@pytest.mark.parametrize("rounded", [lambda v: v, np.float32, lambda v: v.round(10)])
@pytest.mark.parametrize("family", ["ricker", "blur"])
def test_deconvolution_finds_the_spikes_and_not_the_rounding_errors(family, rounded):
    A = FAMILIES[family](120, 120, np.random.default_rng(3))
    x = np.zeros(120)
    x[[20, 55, 90]] = 1, -0.7, 1.2
    result = bregflow.solve(A, rounded(A @ x))
    assert result.certified
    np.testing.assert_allclose(result.x, x, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_consistent_system_of_low_numerical_rank_is_fitted_by_a_short_x(seed):
    random = np.random.default_rng(seed)
    A, x = FAMILIES["exponentials"](40, 130, random), random.standard_normal(130) * (random.random(130) < 0.2)
    result = bregflow.solve(A, A @ x)
    assert result.status != "inconsistent"
    assert result.residual <= 1e-8
    assert abs(result.x).sum() <= abs(x).sum()
