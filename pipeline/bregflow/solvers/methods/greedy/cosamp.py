"""Needell and Tropp (2009), "CoSaMP: iterative signal recovery from incomplete and inaccurate samples"."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bregflow.solvers.core.problem import Problem
from bregflow.solvers.methods.greedy.thresholding import Thresholding, largest, least_squares, restricted
from bregflow.solvers.methods.search import Iterate


@dataclass(frozen=True)
class Cosamp(Thresholding):
    """Add the 2k columns that are most correlated with the residual, fit b, and keep the k largest values."""

    title = "compressive sampling matching pursuit"
    patience = 20

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        A, k, x, residual = problem.A, self.sparsity, problem.zero(), problem.b
        while True:
            merged = np.union1d(largest(A.backward(residual), 2 * k), x.nonzero()[0])
            fit = least_squares(problem, merged)
            x = restricted(fit, largest(fit, k))
            residual = problem.b - A.forward(x)
            yield Iterate(x, residual)
