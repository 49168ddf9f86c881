"""Bregman iteration (Yin, Osher, Goldfarb and Darbon, "Bregman iterative algorithms for ℓ1-minimization")."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.certificate import certify
from bregflow.solvers.fixed_point import Step, continued_steps, steps
from bregflow.solvers.matrix import length
from bregflow.solvers.methods.base import Method, Parameters
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status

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


def iterate(problem: Problem, mus: Iterable[float]) -> Iterator[tuple[Step, Array]]:
    """Add back the residual, (3.5) and (3.6), for fixed or varying μ. The added part of the data is μy."""
    y = np.zeros_like(problem.b)
    step, solver = Step(problem.zero(), y), continued_steps
    for mu in mus:
        for step in islice(solver(problem, mu, mu * y, step), _SUBPROBLEM_STEPS):  # noqa: B020
            if step.violation <= _MARGIN * problem.tol:
                break
        y, solver = y + problem.residual(step.z) / mu, steps
        yield step, y


def _run(problem: Problem, parameters: Parameters, monitor: Monitor) -> Solution:
    if problem.noise_std and length(problem.b) <= problem.noise_norm:
        return Solution(problem.zero(), np.zeros_like(problem.b), Status.NOISE_LEVEL)
    share = max(_DEFAULT_MU, _NOISE_MU * problem.noise_norm / problem.size)
    mus = parameters.mu or (share * problem.dual_size(problem.first_descent),)
    unfinished = 0
    for step, y in iterate(problem, chain(mus, repeat(mus[-1]))):
        residual = problem.residual(step.z)
        misfit = problem.misfit(residual)
        status = monitor.step(step.x, misfit, _DEFAULT_LIMIT)
        unfinished += step.violation > _MARGIN * problem.tol
        if problem.noise_std:
            status = Status.NOISE_LEVEL if length(residual) <= problem.noise_norm else status
        elif misfit <= problem.tol and certify(problem, step.x, y).holds:
            status = Status.CONVERGED
        if status is not None or unfinished >= _UNFINISHED:
            break
    return Solution(step.x, y, status or Status.STALLED)


METHOD = Method(_run, frozenset({"mu", "a varying mu"}))
