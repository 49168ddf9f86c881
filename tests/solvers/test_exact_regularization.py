"""Yin's example of section 3.3, and his Theorem 3.9."""

import numpy as np
import pytest
from scipy.optimize import linprog

import bregflow

A, B = [[1, 1, 2], [1, 0, -2]], [4, 3]
TABLE = {
    1: ([3, 1, 0], [2, 2]),
    2: ([3, 1, 0], [3 / 2, 1]),
    3: ([65 / 21, 17 / 21, 1 / 21], [80 / 63, 16 / 21]),
    4: ([67 / 21, 13 / 21, 2 / 21], [97 / 84, 9 / 14]),
    8: ([7 / 2, 0, 1 / 4], [125 / 128, 59 / 128]),
}


@pytest.mark.parametrize("method", ["auto", "linearized", "kicking", "bb", "lbfgs", "nesterov", "cg"])
@pytest.mark.parametrize("alpha", TABLE)
def test_x_and_y_are_those_of_the_papers_table(alpha, method):
    result = bregflow.solve(A, B, method=method, alpha=alpha)
    assert result.certified
    np.testing.assert_allclose(np.r_[result.x, result.y], np.concatenate(TABLE[alpha]), atol=1e-6)


def test_only_the_last_alpha_of_the_table_is_exact():
    assert [bregflow.alpha_is_exact(A, B, alpha) for alpha in TABLE] == [False, False, False, False, True]


def test_an_alpha_too_large_to_solve_with_is_still_judged():
    assert bregflow.alpha_is_exact(A, B, 1e14)


def test_the_answer_is_whether_the_theorems_inequalities_have_a_solution(planted):
    answers = set()
    for seed in range(8):
        matrix, _, b = planted(12, 30, 2 + seed, seed)
        for alpha in (0.5, 5, 5000):
            x = bregflow.solve(matrix, b, alpha=alpha).x
            on = abs(x) > 1e-7
            box = np.r_[matrix.T, -matrix.T]
            system = linprog(np.zeros(12), box, np.ones(60), matrix.T[on], np.sign(x[on]), (None, None))
            assert bregflow.alpha_is_exact(matrix, b, alpha) == system.success
            answers.add(system.success)
    assert answers == {True, False}


def test_a_system_without_a_solution_leaves_the_question_open():
    with pytest.raises(bregflow.RunError, match="inconsistent"):
        bregflow.alpha_is_exact([[1, 1], [1, 1]], [1, 2], 5)
