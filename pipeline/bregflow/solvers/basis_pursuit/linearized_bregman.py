"""Linearized Bregman iteration with a moving α, until the support shows or a finish must take over.

Moving the centre of the quadratic term to x between rounds is the proximal point method (Rockafellar 1976).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.compiled_lbfgs import CompiledLbfgs
from bregflow.solvers.basis_pursuit.dual_search import with_dual_vector
from bregflow.solvers.basis_pursuit.scaling import Stage, in_units
from bregflow.solvers.basis_pursuit.support_refinement import CROWDED, sparse_solution
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The first α, in units of an estimate of ‖x‖∞. A small α finds the support soonest; a large one is exact.
_FIRST_ALPHA = 1.8
_ALPHA_FACTOR = 1.2
# The most iterations of each round, and the relative residual that ends it sooner.
_ROUNDS = ((14, 0.1), (20, 0.05), (30, 0.02), (50, 0.01))
# Refining a support costs an operator many products, so it pays to wait for a better guess.
_OPERATOR_PATIENCE = 3
_TITLE = "linearized Bregman"
# Where b is out of reach, y runs off. Beyond this multiple of its natural size it is no use as a start.
_RUNAWAY = 1e4


class LinearizedBregman:
    """The iteration in rounds, between which α is raised and the quadratic term is recentred."""

    def __init__(
        self, problem: Problem, monitor: Monitor, y: Array | None = None, alpha: float | None = None
    ) -> None:
        self.problem, self.monitor, A = problem, monitor, problem.A
        if alpha is None:
            largest = float(np.abs(A.backward(A.single(problem.b))).max())
            alpha = _FIRST_ALPHA * (largest or 1.0) / A.column_energy
        self.alpha = alpha
        self.lbfgs = CompiledLbfgs(problem, monitor, y)
        self.lbfgs.aim(problem.b / alpha, problem.weights)

    @property
    def solution(self) -> Solution:
        dtype = self.problem.A.dtype
        return Solution(self.alpha * self.lbfgs.shrunk.astype(dtype), self.lbfgs.y.astype(dtype))

    def run(self, iterations: int, residual: float) -> int:
        lbfgs = self.lbfgs
        taken = lbfgs.run(iterations, gradient=residual * length(lbfgs.linear))
        if self.monitor.wants_iterate:
            self.monitor.record(self.solution.x, self.alpha * length(lbfgs.gradient) / self.problem.size)
        return taken

    def has_run_off(self) -> bool:
        return not length(self.lbfgs.y) * self.problem.A.column_energy**0.5 < _RUNAWAY * length(
            self.problem.weights
        )

    def move_on(self, factor: float) -> None:
        """Multiply α, and centre the quadratic term on the present x. Such steps are exact for any α."""
        self.alpha *= factor
        self.lbfgs.set_centre(self.lbfgs.shrunk / factor)
        self.lbfgs.aim(self.problem.b / self.alpha, self.problem.weights)


Finish = Callable[[Problem, Monitor, LinearizedBregman], Solution]


def bregman_then(finish: Finish) -> Stage:
    """The algorithm that looks for a sparse solution, and goes on with `finish` if none is optimal."""

    def run(problem: Problem, monitor: Monitor) -> Solution:
        if problem.A.column_energy == 0:
            return Solution(
                problem.zero(), np.zeros_like(problem.b), Status.INCONSISTENT, algorithm="none, as A is zero"
            )
        bregman = LinearizedBregman(problem, monitor)
        if solution := _sparse_optimum(problem, monitor, bregman):
            return solution._replace(algorithm=f"{_TITLE}, least squares on its support")
        if not monitor.remaining:
            return bregman.solution._replace(status=Status.MAX_ITERATIONS, algorithm=_TITLE)
        solution = finish(problem, monitor, bregman)
        return solution._replace(algorithm=f"{_TITLE}, {solution.algorithm.removeprefix(_TITLE + ', ')}")

    return partial(in_units, run)


def _sparse_optimum(problem: Problem, monitor: Monitor, bregman: LinearizedBregman) -> Solution | None:
    """Iterate until the support shows. None if it does not, or if the sparse solution is not optimal."""
    patience = 1 if problem.A.dense else _OPERATOR_PATIENCE
    for number, (iterations, residual) in enumerate(_ROUNDS):
        if number and bregman.has_run_off():
            break
        if number:
            bregman.move_on(_ALPHA_FACTOR)
        bregman.run(patience * iterations, residual / patience)
        indices = (bregman.lbfgs.shrunk != 0).nonzero()[0]
        is_sparse = len(indices) <= CROWDED * problem.A.shape[0] and monitor.remaining
        if is_sparse and (fit := sparse_solution(problem, indices)) is not None:
            return with_dual_vector(problem, monitor, fit.support, fit.values, bregman.lbfgs.y)
    return None
