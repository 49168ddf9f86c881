"""Normalized iterative hard thresholding.

Blumensath and Davies (2010), "Normalized iterative hard thresholding: guaranteed stability and performance".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.methods.greedy.thresholding import Thresholding, largest, restricted
from bregflow.solvers.methods.search import Iterate

# The paper's c and κ: the margin by which a step must be safe, and what shortens one that is not.
_MARGIN, _SHORTENING = 0.01, 2.0


@dataclass(frozen=True)
class Niht(Thresholding):
    """Take the gradient step that is best on the support, and keep the k largest entries.

    A step that changes the support is shortened until it is sure to lower the residual.
    """

    title = "normalized iterative hard thresholding"
    patience = 30

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        A, k, x, residual = problem.A, self.sparsity, problem.zero(), problem.b
        descent = A.backward(residual)
        support = largest(descent, k)
        while image := length(A.forward(along := restricted(descent, support))):
            step = (length(along) / image) ** 2
            while True:
                moved = x + step * descent
                kept = largest(moved, k)
                change = restricted(moved, kept) - x
                effect = A.forward(change)
                safe = step**0.5 * length(effect) <= (1 - _MARGIN) ** 0.5 * length(change)
                if safe or np.array_equal(kept, support) or not np.isfinite(step):
                    break
                step /= _SHORTENING * (1 - _MARGIN)
            x, support, residual = restricted(moved, kept), kept, residual - effect
            yield Iterate(x, residual)
            descent = A.backward(residual)
