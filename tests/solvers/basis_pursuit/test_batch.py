import numpy as np
import pytest

import bregflow
from tests.solvers.highs_reference import assert_optimal


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("matrix", ["gaussian", "unequal", "repeated rows", "repeated columns"])
def test_many_right_hand_sides_get_the_answers_of_single_solves(planted, matrix, nonnegative):
    random = np.random.default_rng(0)
    A = planted(60, 150)[0]
    A = {
        "gaussian": A,
        "unequal": A * random.uniform(0.5, 2, 150) * 10 ** random.uniform(-5, 5, (60, 1)),
        "repeated rows": A[np.arange(60) % 50],
        "repeated columns": A[:, np.arange(150) % 120],
    }[matrix]
    # From no entries at all to past the transition, at very different scales.
    X = np.column_stack([planted(60, 150, k // 2, k)[1] * 10.0 ** (k % 20 - 10) for k in range(70)])
    B = A @ (abs(X) if nonnegative else X)
    regularizer = bregflow.L1(random.uniform(0.8, 1.2, 150), nonnegative)
    together = bregflow.solve(A, B, regularizer=regularizer)
    for b, column in zip(B.T, together.columns, strict=True):
        assert_optimal(A, b, column, regularizer.weights, nonnegative)
        alone = bregflow.solve(A, b, regularizer=regularizer)
        assert regularizer.value(column.x) == pytest.approx(regularizer.value(alone.x), rel=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sparse_columns_need_no_products_of_their_own(planted, dtype):
    A = planted(100, 300)[0]
    X = np.column_stack([planted(100, 300, 10, seed)[1] for seed in range(40)])
    result = bregflow.solve(A.astype(dtype), (A @ X).astype(dtype))
    assert result.certified
    np.testing.assert_allclose(result.x, X, atol=100 * np.finfo(dtype).eps)
    assert result.products <= 5 * 40
