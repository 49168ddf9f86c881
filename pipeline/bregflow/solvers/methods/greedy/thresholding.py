"""What the methods share that keep the k largest entries."""

from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.optimality import EXACT_RESIDUAL
from bregflow.solvers.basis_pursuit.support import FactoredSupport
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.validation import check_options
from bregflow.solvers.methods.search import IterativeSearch
from bregflow.solvers.methods.sparse_fit import support_on


@dataclass(frozen=True)
class Thresholding(IterativeSearch):
    """A search among the vectors with `sparsity` non-zero entries."""

    needs_sparsity = True
    keeps_x = True
    sparsity: int = 1

    def __post_init__(self) -> None:
        check_options(self, whole=["sparsity"])


def largest(v: Array, k: int) -> Array:
    """The indices of the k largest entries, in order of index."""
    return np.sort(np.argpartition(-np.abs(v), min(k, len(v)) - 1)[:k])


def restricted(v: Array, indices: Array) -> Array:
    """v with zeros everywhere else."""
    x = np.zeros_like(v)
    x[indices] = v[indices]
    return x


def least_squares(problem: Problem, indices: Array) -> Array:
    """The x on these columns that fits b best. With more columns than rows, the shortest such x."""
    A, b, x = problem.A, problem.b, problem.zero()
    if A.dense and len(indices) > len(b):
        rows = FactoredSupport(np.arange(len(b)), A.columns(indices).conj().astype(b.dtype))
        x[indices] = rows.least_norm(b[rows.indices], 0.0)
    else:
        support = support_on(problem, indices)
        x[support.indices] = support.fit(b, EXACT_RESIDUAL * problem.size)[0]
    return x
