"""Counting, history and the stopping rules that every method shares."""

from collections.abc import Callable

import numpy as np

from bregflow.arrays import Array
from bregflow.operators import Operator
from bregflow.solvers.consistency import is_cheap_to_examine, is_inconsistent
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import History, Progress, Solution, Status

Callback = Callable[[Progress], object]

# Non-monotone methods overshoot by a few orders of magnitude, and come back; never by this many.
_DIVERGED = 1e12
# By now a look at whether the system has a solution at all costs less than the iterations did.
_SUSPICIOUS = 500


class Monitor:
    """Follows one solve."""

    def __init__(
        self,
        problem: Problem,
        max_iterations: int | None = None,
        history: bool = False,
        callback: Callback | None = None,
    ) -> None:
        self.problem = problem
        self.max_iterations = max_iterations
        self.iterations = 0
        self.watched = history or callback is not None
        self._synthesis: Operator | None = None
        self._rows: list[tuple[float, ...]] | None = [] if history else None
        self._callback = callback
        self._examined = False

    def step(self, x: Array, misfit: float, default_limit: int) -> Status | None:
        """Count an iteration. Returns a status if it must be the last. An unmeasured misfit is 0."""
        self.iterations += 1
        if self.watched:
            self.record(self.iterations, self.problem.A.products, misfit, x)
        if not misfit < _DIVERGED:
            return Status.DIVERGED
        if self.iterations >= _SUSPICIOUS and misfit and not self._examined:
            self._examined = True
            if is_cheap_to_examine(self.problem) and is_inconsistent(self.problem, misfit):
                return Status.INCONSISTENT
        return Status.MAX_ITERATIONS if self.iterations >= (self.max_iterations or default_limit) else None

    def record(self, iteration: int, products: int, misfit: float, x: Array) -> None:
        """Show an iterate to the history and the callback."""
        x = x if self._synthesis is None else self._synthesis.forward(x)
        if self._rows is not None:
            objective = self.problem.regularizer.value(x)
            self._rows.append((iteration, products, misfit, objective, int(np.count_nonzero(x))))
        if self._callback is not None:
            self._callback(Progress(iteration, products, misfit, x.copy()))

    def within(self, synthesis: Operator, solve: Callable[[], Solution]) -> Solution:
        """Run a solve in variables z, and report its iterates and its answer as x = synthesis·z."""
        self._synthesis = synthesis
        solution = solve()
        self._synthesis = None
        return solution._replace(x=synthesis.forward(solution.x))

    def history(self) -> History | None:
        """What was recorded, if it was asked for."""
        if self._rows is None:
            return None
        iteration, products, residual, objective, nonzeros = np.reshape(self._rows, (-1, 5)).T
        return History(iteration.astype(int), products.astype(int), residual, objective, nonzeros.astype(int))
