"""The finish for an operator or a sparse matrix of moderate size: write it out, and solve for the array."""

from dataclasses import replace

from bregflow.solvers.basis_pursuit.linearized_bregman import bregman_then
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# 240 MB in double precision.
ENTRIES = 30_000_000


def suits(A: Matrix) -> bool:
    return bool(not A.dense and A.shape[0] * A.shape[1] <= ENTRIES)


def solve(problem: Problem, monitor: Monitor, solver: Solver) -> Solution | None:
    """The array is made only if iteration finds no sparse optimum."""

    def finish(problem: Problem, monitor: Monitor, _: object) -> Solution:
        return solver(replace(problem, A=problem.A.explicit(ENTRIES)), monitor)

    return bregman_then(finish)(problem, monitor)
