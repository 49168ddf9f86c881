"""min outer(Φx) with a least-squares data term, by primal-dual splitting.

The step is Chambolle and Pock's (2011). Where AAᴴ can be diagonalized it meets the data term exactly, and for
a tight frame it is then split Bregman. Reflected Halpern averaging with restarts (Lu and Yang 2024) makes it
converge fast.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers.analysis import Analysis
from bregflow.solvers.convex.dual import default_alpha
from bregflow.solvers.convex.smoothing_newton import is_affordable, newton_steps
from bregflow.solvers.convex.stopping import SPLITTING_LIMIT, stopping_test
from bregflow.solvers.core.gram import Gram, data_prox, gram
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# Problems that splitting finds easy are done within this many iterations.
_PATIENCE = 400
# Only a first guess, of the size of x: each restart corrects it.
_FIRST_BALANCE = 0.0025
# When x or p has settled first, the correction would go on until the other drowns in rounding.
_BALANCE_RANGE = 1e4
_CHECK_EVERY = 25
# Restart when the step has shrunk to this fraction of the first, or this fraction of all iterations is in one
# run.
_RESTART_SHRINK = 0.2
_RESTART_FRACTION = 0.36


class _State(NamedTuple):
    x: Array
    p: Array
    y: Array


def solve(problem: Problem, monitor: Monitor) -> Solution:
    """Split until the certificate holds. If that is slow and the problem small, try Newton's method."""
    J, words = problem.traits.analysis, "primal-dual splitting"
    assert J is not None
    monitor.allow(SPLITTING_LIMIT)
    for count, state in enumerate(_iterate(problem, J), start=1):
        status = stopping_test(problem, monitor, state.x, state.y, state.p, check=count % _CHECK_EVERY == 0)
        if status is None and count == _PATIENCE and is_affordable(problem, J):
            for x, p, y in newton_steps(problem, J, *state):
                status = stopping_test(problem, monitor, x, y, p, check=True)
                if status is Status.CONVERGED:
                    return Solution(x, y, status, p, algorithm=f"{words}, smoothed Newton steps")
                if status is not None:
                    status = None if status is Status.DIVERGED else status
                    break
        if status is not None:
            break
    return Solution(state.x, state.y, status or Status.STALLED, state.p, algorithm=words)


def _iterate(problem: Problem, J: Analysis) -> Iterator[_State]:
    spectrum, x = gram(problem.A), problem.zero()
    state = anchor = _State(x, J.transform.forward(x), np.zeros_like(problem.b))
    balance, age, first_move = _FIRST_BALANCE * default_alpha(problem) * J.norm, 0, np.inf
    least, most = balance / _BALANCE_RANGE, balance * _BALANCE_RANGE
    for count in itertools.count(1):
        yield (new := _step(problem, J, spectrum, state, balance))
        move = np.hypot(length(new.x - state.x), balance * length(new.p - state.p))
        first_move = move if age == 0 else first_move
        age += 1
        if age > 1 and (move <= _RESTART_SHRINK * first_move or age >= _RESTART_FRACTION * count):
            primal, dual = length(new.x - anchor.x), length(new.p - anchor.p)
            balance = np.clip(np.sqrt(balance * primal / dual), least, most) if primal and dual else balance
            state, anchor, age = new, new, 0
        else:
            fraction = age / (age + 1)
            parts = zip(new, state, anchor, strict=True)
            state = _State(
                *(fraction * (2 * now - old) + (1 - fraction) * start for now, old, start in parts)
            )


def _step(problem: Problem, J: Analysis, spectrum: Gram | None, state: _State, balance: float) -> _State:
    """`balance` is the ratio of the primal step to the dual one, in the units of x over those of p."""
    A, (x, p, y) = problem.A, state
    norm = J.norm if spectrum is not None else J.norm * np.sqrt(2)
    primal_step, dual_step = balance / norm, 1 / (balance * norm)
    contraction = 1 / (1 + primal_step / problem.alpha) if problem.alpha else 1.0
    free = contraction * (x - primal_step * J.transform.backward(p))
    if spectrum is not None:
        y = data_prox(
            spectrum, problem.b - A.forward(free), contraction * primal_step, problem.penalty, problem.radius
        )
    new = free + contraction * primal_step * A.backward(y)
    ahead = 2 * new - x
    if spectrum is None:
        rate = dual_step * (J.norm / (1.02 * A.norm)) ** 2
        y = (y + rate * (problem.b - A.forward(ahead))) / (1 + rate * problem.penalty)
        y = y * max(0.0, 1 - rate * problem.radius / (length(y) or 1.0))
    return _State(new, J.project(p + dual_step * J.transform.forward(ahead)), y)
