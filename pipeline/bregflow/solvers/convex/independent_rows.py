"""Ax = b without the equations that only rounding tells apart, by the singular value decomposition."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.certificate import MARGIN
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.problem import Problem

# Up to this many entries the decomposition takes some seconds.
_ENTRIES = 1 << 22
# An equation is left out if no x of a plausible length can miss it by this fraction of the tolerance.
_NEGLIGIBLE = 0.01


class Rows(NamedTuple):
    """A is U·diag(lengths)·Q to within the tolerance. Q has orthonormal rows, and Qx = b."""

    U: Array
    lengths: Array
    Q: Array
    b: Array

    def dual(self, y: Array) -> Array:
        """The dual vector for A, from that for Q."""
        return np.asarray(self.U @ (y / self.lengths))

    def problem(self, original: Problem) -> Problem:
        return replace(original, A=Matrix(self.Q).counted_on(original.A), b=self.b)


def independent_rows(problem: Problem) -> Rows | None:
    """None if A is too large to decompose, or b is outside its range."""
    A, (m, n) = problem.A, problem.A.shape
    if m * n > _ENTRIES:
        return None
    U, lengths, Q = A.remember("svd", lambda: np.linalg.svd(A.toarray(), full_matrices=False))
    parts, allowed = problem.b @ U.conj(), problem.tol * problem.size
    # The shortest x that meets the equations before each one stands for the length of the answer.
    sizes = np.sqrt(np.cumsum(np.abs(parts / np.maximum(lengths, np.finfo(float).eps * lengths[0])) ** 2))
    left = np.sqrt(np.cumsum(np.abs(parts[::-1]) ** 2)[::-1])
    is_negligible = (lengths * np.r_[0, sizes[:-1]] <= _NEGLIGIBLE * allowed) & (left <= allowed / 10)
    is_rounding = lengths <= max(problem.precision, np.finfo(float).eps) * lengths[0]
    rank = int(np.argmax(np.r_[is_negligible | is_rounding, True]))
    if length(problem.b - U[:, :rank] @ parts[:rank]) > MARGIN * allowed:
        return None
    return Rows(U[:, :rank], lengths[:rank], Q[:rank], parts[:rank] / lengths[:rank])
