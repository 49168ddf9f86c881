from dataclasses import replace

import numpy as np
import pytest

from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.instance import draw, draw_signal
from bregflow.instances.matrices import MATRICES
from bregflow.instances.recipe import Recipe

RECIPE = Recipe(0, "gaussian", "gaussian", "signed", n=64, m=24, k=5, trial=0)
DOMAINS = ["signed", "nonnegative", "complex"]


def dense(matrix, domain="signed"):
    return draw(replace(RECIPE, matrix=matrix, domain=domain)).A @ np.eye(64)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("matrix", MATRICES)
def test_a_matrix_has_full_rank_and_measures_the_truth(matrix, domain):
    instance = draw(replace(RECIPE, matrix=matrix, domain=domain))
    A = instance.A @ np.eye(64)
    assert np.linalg.matrix_rank(A) == 24
    assert np.iscomplexobj(instance.b) == (domain == "complex")
    np.testing.assert_allclose(A @ instance.x0, instance.b, atol=1e-13)
    np.testing.assert_allclose(instance.A.T @ np.eye(24), A.T, atol=1e-13)


@pytest.mark.parametrize("domain", ["signed", "complex"])
def test_matrices_have_the_structure_of_their_name(domain):
    for matrix in ("orthogonal", "dct", "fourier", "hadamard"):
        A = dense(matrix, domain)
        np.testing.assert_allclose(A @ A.conj().T, np.eye(24), atol=1e-13)
    np.testing.assert_allclose(np.linalg.norm(dense("spherical", domain), axis=0), 1)
    np.testing.assert_allclose(abs(dense("bernoulli", domain)), 24**-0.5, rtol=1e-6)
    assert (np.count_nonzero(dense("sparse", domain), axis=0) == 8).all()
    assert np.mean(abs(dense("gaussian", domain)) ** 2) == pytest.approx(1 / 24, rel=0.1)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("signal", SIGNALS)
def test_a_nested_signal_starts_with_every_smaller_one(signal, domain):
    small = replace(RECIPE, signal=signal, domain=domain, nested=True)
    large = replace(small, k=20)
    for short, long in zip(draw_signal(small), draw_signal(large), strict=True):
        np.testing.assert_array_equal(short, long[:5])
    assert draw(small).checksum == draw(large).checksum
    x0 = draw(large).x0
    assert np.count_nonzero(x0) == 20
    assert (x0.real >= 0).all() == (domain == "nonnegative")


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"trial": 1}, {"k": 6}, {"signal": "signs"}, {"nested": True}]
)
def test_every_part_of_a_recipe_changes_the_draw(change):
    assert draw(replace(RECIPE, **change)).checksum != draw(RECIPE).checksum


def test_the_streams_that_stored_runs_depend_on_do_not_change():
    checksums = {matrix: draw(replace(RECIPE, matrix=matrix)).checksum for matrix in MATRICES}
    assert checksums == {
        "gaussian": 2871974204,
        "orthogonal": 3141868299,
        "bernoulli": 1924044692,
        "spherical": 1216122070,
        "sparse": 3780745862,
        "dct": 3300052894,
        "fourier": 2236606504,
        "hadamard": 2390006944,
        "mask": 531886034,
    }
    support, values = draw_signal(RECIPE)
    assert (support.tolist(), values[0]) == ([16, 54, 42, 4, 5], pytest.approx(-0.398736976))
