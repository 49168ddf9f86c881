import numpy as np
import pytest

import bregflow
from bregflow import GroupL1


@pytest.mark.parametrize("J", [None, GroupL1(2)])
@pytest.mark.parametrize("noise_std", [None, 0.3])
@pytest.mark.parametrize(("method", "option"), [("lasso", "penalty"), ("bpdn", "radius")])
def test_a_name_solves_what_its_function_does_whatever_the_noise(planted, method, option, noise_std, J):
    A, _, b = planted()
    result = bregflow.solve(A, b, method=method, regularizer=J, noise_std=noise_std, **{option: 0.1})
    assert result.certified
    np.testing.assert_array_equal(result.x, getattr(bregflow, method)(A, b, 0.1, regularizer=J).x)


@pytest.mark.parametrize(("method", "factor"), [("lasso", 3 * np.sqrt(2 * np.log(80))), ("bpdn", 30**0.5)])
def test_the_noise_level_sets_what_is_left_out(planted, method, factor):
    A, x, _ = planted()
    A = 3 * A / np.linalg.norm(A, axis=0)
    b = A @ x + 0.05 * np.random.default_rng(1).standard_normal(30)
    for noise_std in (0.05, "auto"):
        result = bregflow.solve(A, b, method=method, noise_std=noise_std)
        expected = getattr(bregflow, method)(A, b, factor * (result.noise_std or 0.05))
        assert result.converged
        np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


def test_a_penalty_is_not_guessed_for_a_norm_that_the_rule_is_not_for(planted):
    A, _, b = planted()
    with pytest.raises(bregflow.InputError, match="give penalty"):
        bregflow.solve(A, b, method="lasso", noise_std=0.1, regularizer=GroupL1(2))
