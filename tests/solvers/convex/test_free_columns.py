"""Total variation of a signal, against a linear programme."""

import numpy as np
import pytest
from scipy.optimize import linprog

from bregflow import TotalVariation, solve

MATRICES = {
    "gaussian": lambda A: A,
    "blind to the level": lambda A: A - A.mean(axis=1, keepdims=True),
    "a repeated row": lambda A: np.vstack([A, A[:1]]),
    "uneven rows": lambda A: A * np.geomspace(1, 1e4, len(A))[:, None],
}


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("jumps", [0, 3, 20])
def test_the_least_variation_is_found_with_the_level_free(matrix, jumps):
    random = np.random.default_rng(jumps)
    A = MATRICES[matrix](random.standard_normal((24, 60)))
    b = A @ (5 + np.cumsum(random.standard_normal(60) * (random.permutation(60) < jumps)))
    b = b * (jumps > 0 or matrix != "blind to the level")
    sums, costs = A @ np.tri(60), np.tile(np.arange(60) > 0, 2)
    least = linprog(costs, A_eq=np.hstack([sums, -sums]), b_eq=b).fun
    result = solve(A, b, regularizer=TotalVariation())
    assert result.certified
    assert np.abs(np.diff(result.x)).sum() == pytest.approx(least, abs=1e-7)
