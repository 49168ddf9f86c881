"""Analysis problems that are weighted ℓ1 problems in other variables."""

from dataclasses import replace

import numpy as np

from bregflow.arrays import Array
from bregflow.operators import Operator, Product
from bregflow.regularizers import L1, AnalysisL1
from bregflow.regularizers.total_variation import GridVariation
from bregflow.solvers.matrix import Matrix
from bregflow.solvers.problem import Problem

# Running sums make A ill-conditioned, which only solvers with the matrix in hand shrug off.
_SUMMED_ENTRIES = 1 << 22


class _RunningSum(Operator):
    def forward(self, x: Array) -> Array:
        return np.cumsum(x, axis=-1)

    def backward(self, y: Array) -> Array:
        return np.cumsum(y[..., ::-1], axis=-1)[..., ::-1]


class _Synthesis(Operator):
    """The inverse of an orthogonal transform, scaled to be unitary."""

    orthonormal_rows = True

    def __init__(self, J: AnalysisL1) -> None:
        super().__init__(J.transform.shape, J.transform.dtype)
        self.transform, self.norm = J.transform, J.norm

    def forward(self, x: Array) -> Array:
        return self.transform.backward(x) / self.norm

    def backward(self, y: Array) -> Array:
        return self.transform.forward(y) / self.norm


def as_weighted_l1(problem: Problem) -> tuple[Problem, Operator] | None:
    """The problem in variables z, and the S with x = Sz; None if there is none. Both have the same y."""
    J, A, (m, n) = problem.regularizer, problem.A, problem.A.shape
    synthesis: Operator
    if isinstance(J, AnalysisL1) and J.is_basis:
        synthesis, weights = _Synthesis(J), np.full(n, J.outer.thresholds(J.norm))
    elif isinstance(J, GridVariation) and J.is_signal and m * n <= _SUMMED_ENTRIES and not problem.alpha:
        # The first entry, which is free, and then the jumps.
        synthesis, weights, A = _RunningSum((n, n)), np.minimum(np.arange(n), 1), A.explicit()
    else:
        return None

    def product() -> Array | Operator:
        if A.dense:
            return np.ascontiguousarray(synthesis.backward(A.toarray().conj()).conj())
        return Product(A.raw, synthesis)

    reduced: Matrix = A.derived("in sparse variables", product)
    return replace(problem, A=reduced, regularizer=L1(weights)), synthesis
