"""Foucart (2011), "Hard thresholding pursuit: an algorithm for compressive sensing"."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bregflow.solvers.core.problem import Problem
from bregflow.solvers.methods.column_scale import column_length
from bregflow.solvers.methods.greedy.thresholding import Thresholding, largest, least_squares
from bregflow.solvers.methods.search import Iterate


@dataclass(frozen=True)
class Htp(Thresholding):
    """Take a gradient step, and fit b on its k largest entries, until they are the same again.

    The paper's unit step is for columns of unit length, so it is divided by their mean square.
    """

    title = "hard thresholding pursuit"
    patience = 20

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        A, x, residual = problem.A, problem.zero(), problem.b
        step, support = column_length(A) ** -2, np.empty(0, int)
        while True:
            before, support = support, largest(x + step * A.backward(residual), self.sparsity)
            if np.array_equal(support, before):
                return
            x = least_squares(problem, support)
            residual = problem.b - A.forward(x)
            yield Iterate(x, residual)
