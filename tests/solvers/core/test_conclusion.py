import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import bregflow


@pytest.mark.parametrize(("columns", "factor"), [(100, 2), (10, 1)])
def test_a_failure_is_blamed_on_the_adjoint_only_if_that_is_wrong(columns, factor):
    A = np.random.default_rng(1).standard_normal((40, 100))
    part = A[:, :columns]
    operator = LinearOperator(part.shape, lambda x: part @ x, lambda y: factor * part.T @ y)
    with pytest.warns(bregflow.ConvergenceWarning):
        result = bregflow.solve(operator, A[:, [3, 20, 50]].sum(axis=1))
    assert ("adjoint is wrong" in result.message) == (factor != 1)
