"""Counting, history and the stopping rules that every solver shares."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.consistency import is_cheap_to_examine, is_inconsistent
from bregflow.solvers.core.matrix import double, length
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import History, Progress, Solution, Status

Callback = Callable[[Progress], object]
Solver = Callable[[Problem, "Monitor"], Solution]

# Non-monotone methods overshoot by a few orders of magnitude, and come back; never by this many.
_DIVERGED = 1e12
# By now a look at whether the system has a solution at all costs less than the iterations did.
_SUSPICIOUS = 500


class Monitor:
    """Follows one solve. What it decides never depends on whether anyone is watching."""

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
        self._limit = max_iterations or np.iinfo(np.int64).max
        self._to_x: list[Callable[[Array], Array]] = []
        self._rows: list[tuple[float, ...]] | None = [] if history else None
        self._callback = callback
        self._examined = False

    def allow(self, iterations: int) -> None:
        """Set an algorithm's own limit on the iterations from here on. One that the user gave prevails."""
        self._limit = self.max_iterations or self.iterations + iterations

    @property
    def remaining(self) -> int:
        """The iterations left before the limit."""
        return max(self._limit - self.iterations, 0)

    def step(self, x: Array, misfit: float | None = None) -> Status | None:
        """Count an iteration, with ‖Ax − b‖/‖b‖ if at hand. Returns a status if it must be the last."""
        self.iterations += 1
        if self.watched:
            self.record(x, misfit)
        if misfit is not None and not misfit < _DIVERGED:
            return Status.DIVERGED
        if self.iterations >= _SUSPICIOUS and misfit and not self._examined:
            self._examined = True
            if is_cheap_to_examine(self.problem) and is_inconsistent(self.problem, misfit):
                return Status.INCONSISTENT
        return None if self.remaining else Status.MAX_ITERATIONS

    def record(self, x: Array, misfit: float | None = None) -> None:
        """Show an iterate to the history and the callback. A product taken only for them is not counted."""
        if not self.watched:
            return
        problem, x = self.problem, double(x)
        for to_x in reversed(self._to_x):
            x = to_x(x)
        if misfit is None:
            misfit = length(problem.b - problem.A.uncounted().forward(x)) / problem.size
        if self._rows is not None:
            row = misfit, problem.regularizer.value(x), int(np.count_nonzero(x))
            self._rows.append((self.iterations, problem.A.products, *row))
        if self._callback is not None:
            self._callback(Progress(self.iterations, problem.A.products, misfit, x.copy()))

    @contextmanager
    def in_variables(self, to_x: Callable[[Array], Array]) -> Iterator[None]:
        """While a solver works in variables z, show its iterates as x = to_x(z)."""
        self._to_x.append(to_x)
        try:
            yield
        finally:
            self._to_x.pop()

    def history(self) -> History | None:
        """What was recorded, if it was asked for."""
        if self._rows is None:
            return None
        iteration, products, residual, objective, nonzeros = np.reshape(self._rows, (-1, 5)).T
        return History(iteration.astype(int), products.astype(int), residual, objective, nonzeros.astype(int))
