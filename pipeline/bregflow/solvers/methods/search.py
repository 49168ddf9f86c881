"""What the methods share that look for a sparse x and have no dual vector."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.method import Method
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.methods.sparse_fit import without_negligible_entries

_MOST_ITERATIONS = 10_000
# An error below this fraction of the last such one is progress.
_PROGRESS = 0.99


@dataclass(frozen=True)
class Search(Method):
    """A search for a sparse x. It minimizes no J, so it refuses one that it would ignore."""

    certifies = False
    takes_nonnegative: ClassVar[bool] = False

    @classmethod
    def can_solve(cls, problem: Problem) -> bool:
        plain = problem.traits.is_l1 and problem.traits.weights is None and problem.data_term is None
        return plain and (cls.takes_nonnegative or not problem.traits.nonnegative)


def found(problem: Problem, x: Array, status: Status | None = None, note: str = "") -> Solution:
    """The end of a search. The conclusion turns `not_sparse` into a success if x is sparse and fits b."""
    return Solution(x, np.zeros_like(problem.b), status or Status.NOT_SPARSE, note=note)


class Iterate(NamedTuple):
    x: Array
    residual: Array
    """b − Ax."""
    error: float | None = None
    """What measures progress, if the length of the residual does not."""


@dataclass(frozen=True)
class IterativeSearch(Search):
    """A search that is given by its iteration. It stops when b is fitted, or when progress has ended."""

    patience: ClassVar[int]
    """The iterations without progress after which it gives up."""

    @abstractmethod
    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        """The iterates that follow x = 0. They end at a fixed point, or never."""

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        x, least, waited = problem.zero(), np.inf, 0
        if problem.is_fitted(problem.b):
            return found(problem, x)
        monitor.allow(_MOST_ITERATIONS)
        for x, residual, estimate in self.iterate(problem):
            if problem.is_fitted(residual):
                x, residual = without_negligible_entries(problem, x) or (x, residual)
                monitor.step(x, length(residual) / problem.size)
                return found(problem, x, Status.NOISE_LEVEL if problem.noise_std else None)
            if limit := monitor.step(x, length(residual) / problem.size):
                return found(problem, x, limit)
            error = length(residual) if estimate is None else estimate
            least, waited = (error, 0) if error < _PROGRESS * least else (least, waited + 1)
            if waited == self.patience:
                break
        return found(problem, x)
