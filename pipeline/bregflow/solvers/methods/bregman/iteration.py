"""Bregman iteration (Yin, Osher, Goldfarb and Darbon 2008, "Bregman iterative algorithms…").

Each iteration solves min μ·J(x) + ½‖Ax − f‖², and adds the residual back to f: (3.5) and (3.6). What has been
added is μy, for the dual vector y. Keeping y, and not f, covers a varying μ too.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from bregflow.solvers.convex.fixed_point import continued_steps, first_step, steps
from bregflow.solvers.core.certificate import certify
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.method import Method
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.core.validation import checked_number

_DEFAULT_LIMIT = 10_000
_SUBPROBLEM_STEPS = 10_000
# After this many subproblems that ran out of steps, more of them will not help.
_UNFINISHED = 20
# A subproblem's error passes into the gap, so it is solved beyond the tolerance.
_MARGIN = 0.1
# μ against the typical entry of Aᴴb. The paper's 0.02/√k is about this on its examples.
_DEFAULT_MU = 0.01
# With noise the first residual must lie well above the noise level, or nothing is left to add back.
_NOISE_MU = 10.0


def iterate(problem: Problem, mus: Iterable[float]) -> Iterator[Solution]:
    """The solutions of the subproblems, by fixed-point continuation."""
    y = np.zeros_like(problem.b)
    step, solver = first_step(problem), continued_steps if problem.start is None else steps
    for mu in mus:
        status = Status.MAX_ITERATIONS
        for step in islice(solver(problem, mu, mu * y, step), problem.affordable(_SUBPROBLEM_STEPS)):  # noqa: B020
            if step.violation <= _MARGIN * problem.tol:
                status = Status.CONVERGED
                break
            if problem.out_of_time:
                break
        y, solver = y + problem.residual(step.z) / mu, steps
        yield Solution(step.x, y, status)


def iterate_by_splitting(problem: Problem, mus: Iterable[float]) -> Iterator[Solution]:
    """The same where J's prox is itself an iteration, which fixed-point steps would nest three deep."""
    from bregflow.solvers.convex import primal_dual  # Imports Numba.

    y = np.zeros_like(problem.b)
    for mu in mus:
        lasso = replace(problem, b=problem.b + mu * y, penalty=mu, noise_std=None, tol=_MARGIN * problem.tol)
        yield (solution := primal_dual.solve(lasso, Monitor(lasso, _SUBPROBLEM_STEPS)))
        y = solution.y


@dataclass(frozen=True)
class Bregman(Method):
    """`mu` is a number, or a sequence whose last value is repeated. Every iterate is the method's own."""

    title = "Bregman iteration"
    mu: float | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for mu in self._mus:
            checked_number(mu, "mu")

    @property
    def _mus(self) -> tuple[Any, ...]:
        return () if self.mu is None else self.mu if isinstance(self.mu, tuple) and self.mu else (self.mu,)

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        if problem.noise_std and length(problem.b) <= problem.noise_norm:
            return Solution(problem.zero(), np.zeros_like(problem.b), Status.NOISE_LEVEL)
        fraction = max(_DEFAULT_MU, _NOISE_MU * problem.noise_norm / problem.size)
        mus = self._mus or (fraction * problem.dual_size(problem.first_descent),)
        solutions = iterate_by_splitting if problem.iterative_prox and problem.data_term is None else iterate
        unfinished = 0
        monitor.allow(problem.affordable(_DEFAULT_LIMIT))
        for x, y, inner_status, p, *_ in solutions(problem, chain(mus, repeat(mus[-1]))):
            residual = problem.residual(problem.A.forward(x))
            misfit = problem.misfit(residual)
            status = monitor.step(x, misfit)
            unfinished += inner_status is not Status.CONVERGED
            if problem.noise_std:
                status = Status.NOISE_LEVEL if length(residual) <= problem.noise_norm else status
            elif misfit <= problem.tol and certify(problem, x, y, p).holds:
                status = Status.CONVERGED
            if status is not None or unfinished >= _UNFINISHED:
                break
        return Solution(x, y, status or Status.STALLED, p)
