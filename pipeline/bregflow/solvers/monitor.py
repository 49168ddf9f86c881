"""Counting, history and the stopping rules that every method shares."""

from collections.abc import Callable

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import History, Progress, Status

Callback = Callable[[Progress], object]

# Non-monotone methods overshoot by a few orders of magnitude, and come back; never by this many.
_DIVERGED = 1e12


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
        self.restore: Callable[[Array], Array] = lambda x: x
        """Takes an iterate back to the user's variables, while a method works in others."""
        self._rows: list[tuple[float, ...]] | None = [] if history else None
        self._callback = callback

    def step(self, x: Array, misfit: float, default_limit: int) -> Status | None:
        """Count an iteration. Returns a status if it must be the last."""
        self.iterations += 1
        if self.watched:
            self.record(self.iterations, self.problem.A.products, misfit, x)
        if not misfit < _DIVERGED:
            return Status.DIVERGED
        return Status.MAX_ITERATIONS if self.iterations >= (self.max_iterations or default_limit) else None

    def record(self, iteration: int, products: int, misfit: float, x: Array) -> None:
        """Show an iterate to the history and the callback."""
        x = self.restore(x)
        if self._rows is not None:
            objective = self.problem.regularizer.value(x)
            self._rows.append((iteration, products, misfit, objective, np.count_nonzero(x)))
        if self._callback is not None:
            self._callback(Progress(iteration, products, misfit, x.copy()))

    def history(self) -> History | None:
        """What was recorded, if it was asked for."""
        if self._rows is None:
            return None
        iteration, products, residual, objective, nonzeros = np.reshape(self._rows, (-1, 5)).T
        return History(iteration.astype(int), products.astype(int), residual, objective, nonzeros.astype(int))
