import numpy as np
import pytest
from sklearn.linear_model import orthogonal_mp

import bregflow

pytestmark = pytest.mark.filterwarnings("ignore::bregflow.ConvergenceWarning")


@pytest.mark.parametrize("seed", range(8))
def test_it_picks_the_columns_and_values_of_scikit_learn(planted, seed):
    A, _, b = planted(40, 120, 25, seed)
    A = A / np.linalg.norm(A, axis=0)
    result = bregflow.solve(A, b, method="omp", sparsity=20)
    np.testing.assert_allclose(result.x, orthogonal_mp(A, b, n_nonzero_coefs=20), atol=1e-10)
    assert (result.status, result.iterations) == ("not_sparse", 20)


def test_it_stops_on_the_residual_before_the_sparsity(planted):
    A, x, b = planted(60, 120, 6)
    result = bregflow.solve(A, b, method="omp", sparsity=30)
    assert (result.status, result.iterations) == ("fitted", 6)
    np.testing.assert_allclose(result.x, x, atol=1e-12)


def test_a_limit_that_the_last_step_meets_is_no_failure(planted):
    A, _, b = planted(60, 120, 6)
    assert bregflow.solve(A, b, method="omp", max_iterations=6).status == "fitted"


def test_a_square_system_may_need_every_column(planted):
    A, _, b = planted(12, 12, 12)
    assert bregflow.solve(A, b, method="omp").status == "fitted"


@pytest.mark.parametrize("J", [bregflow.GroupL1(2), bregflow.L1(np.ones(80)), bregflow.TotalVariation()])
def test_a_regularizer_that_it_would_ignore_is_refused(planted, J):
    A, _, b = planted()
    with pytest.raises(bregflow.InputError, match="cannot solve"):
        bregflow.solve(A, b, method="omp", regularizer=J)
