"""Counting, history and the stopping rules that every solver shares."""

import logging
import sys
import time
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
# Seconds between the lines that a long solve writes to this logger.
_LOG, _LOG_EVERY = logging.getLogger("bregflow.solve"), 2.0
# A solve with the default tolerance goes on for at least this many iterations times `Matrix.cost`: some
# seconds.
_PATIENT_WORK, _PATIENT_ITERATIONS = 1e8, 400
# After that it must cut its gap by this factor whenever its iterations double, until the gap is this small.
_BRISK, _GOOD_GAP = 8.0, 1e-4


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
        self.settled = False
        """Whether the solve gave up its last digits, which nobody had asked for."""
        self._limit = max_iterations or sys.maxsize
        self._next_line = time.monotonic() + _LOG_EVERY if _LOG.isEnabledFor(logging.INFO) else None
        self._gaps: list[tuple[int, float]] = []
        self._to_x: list[Callable[[Array], Array]] = []
        self._rows: list[tuple[float, ...]] | None = [] if history else None
        self._callback = callback
        self._examined = False

    def allow(self, iterations: int) -> None:
        """Set an algorithm's own limit on the iterations from here on. One that the user gave prevails."""
        self._limit, self._gaps = self.max_iterations or self.iterations + iterations, []

    def attempt(self, iterations: int) -> None:
        """The same for an algorithm that will hand the problem on if it needs more."""
        self._limit, self._gaps = min(self.max_iterations or sys.maxsize, self.iterations + iterations), []

    @property
    def spent(self) -> bool:
        """Whether no algorithm should go on."""
        return (
            self.settled
            or self.problem.out_of_time
            or self.iterations >= (self.max_iterations or sys.maxsize)
        )

    @property
    def remaining(self) -> int:
        """The iterations left before the limit."""
        return 0 if self.settled or self.problem.out_of_time else max(self._limit - self.iterations, 0)

    @property
    def wants_iterate(self) -> bool:
        """Whether `record` would do anything."""
        return self.watched or (self._next_line is not None and time.monotonic() >= self._next_line)

    @property
    def gap(self) -> float:
        """The least that the present algorithm has noted."""
        return self._gaps[-1][1] if self._gaps else np.inf

    def gauge(self, gap: float) -> None:
        """Note how far from certified the solve is. Unless the user insists, slow progress then ends it."""
        self._gaps.append((self.iterations, min(self.gap, gap)))
        patience = max(_PATIENT_WORK / self.problem.A.cost, _PATIENT_ITERATIONS)
        if self.problem.insists or self.iterations < patience:
            return
        gap, before = self.gap, [gap for at, gap in self._gaps if 2 * at <= self.iterations]
        slow = bool(before) and _BRISK * gap > before[-1]
        self.settled = slow and (gap <= _GOOD_GAP or self.iterations >= 3 * patience)

    def step(self, x: Array, misfit: float | None = None) -> Status | None:
        """Count an iteration, with ‖Ax − b‖/‖b‖ if at hand. Returns a status if it must be the last."""
        self.iterations += 1
        self.record(x, misfit)
        if misfit is not None and not misfit < _DIVERGED:
            return Status.DIVERGED
        if self.iterations >= _SUSPICIOUS and misfit and not self._examined:
            self._examined = True
            if is_cheap_to_examine(self.problem) and is_inconsistent(self.problem, misfit):
                return Status.INCONSISTENT
        return None if self.remaining else Status.MAX_ITERATIONS

    def record(self, x: Array, misfit: float | None = None) -> None:
        """Show an iterate to the history, the callback and the log. Its product is not counted."""
        if not self.wants_iterate:
            return
        problem, x = self.problem, double(x)
        for to_x in reversed(self._to_x):
            x = to_x(x)
        if misfit is None:
            misfit = length(problem.b - problem.A.uncounted().forward(x)) / problem.size
        if self._next_line is not None and time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _LOG_EVERY
            gap = f", gap {self.gap:.1e}" if self._gaps else ""
            _LOG.info("iteration %d: relative residual %.1e%s", self.iterations, misfit, gap)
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
