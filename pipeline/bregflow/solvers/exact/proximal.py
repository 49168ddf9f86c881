"""Recentred linearized Bregman iteration in double precision, until the certificate holds.

It finishes problems too large to factorise, and most complex ones, whose curved constraints make it converge
at a steady rate.
"""

import numpy as np

from bregflow.solvers.exact.completion import CROWDED, sparse_solution
from bregflow.solvers.exact.rounds import Bregman
from bregflow.solvers.exact.sparse_path import certify
from bregflow.solvers.exact.task import Pair, Task, norm

# Rounds grow longer while the residual lags behind the dual violation, and α grows while the violation lags.
_SHORTEST, _LONGEST = 20, 400
_GROWTH = 1.25
_RESIDUAL_LAGS, _VIOLATION_LAGS = 5.0, 30.0
# The iteration runs off, and b is out of reach, when its residual is this nearly orthogonal to A.
_ORTHOGONAL = 1e-7
# Another sparse fit is tried each time the residual has fallen by this factor.
_REFIT = 30
_IDLE_ROUNDS = 20


def finish_by_proximal_steps(task: Task, start: Bregman, limit: int) -> tuple[Pair, bool]:
    """The solution, or the pair after `limit` iterations; and whether part of b is out of reach."""
    system, pair = task.system, start.pair
    bregman = Bregman(task, pair.y, start.alpha)
    bregman.ascent.recentre(pair.x / start.alpha)
    bregman.ascent.aim(task.b / start.alpha, task.weights)
    units = np.where(task.weights > 0, task.weights, 1)
    end, length, idle, refit_below = task.iterations + min(limit, task.remaining), float(_SHORTEST), 0, np.inf
    while task.iterations < end and idle < _IDLE_ROUNDS:
        idle = 0 if bregman.run(int(length), task.tol / 100) else idle + 1
        ascent, pair = bregman.ascent, bregman.pair
        residual = norm(ascent.gradient) / norm(ascent.pull)
        violation = float(((task.pressure(ascent.v - ascent.centre) - task.weights) / units).max())
        if max(residual, violation) <= task.tol / 2 and task.is_optimal(pair):
            break
        if bregman.has_run_off() and task.is_out_of_reach(task.b - system.forward(pair.x), _ORTHOGONAL):
            return pair, True
        if residual < refit_below and np.count_nonzero(pair.x) <= CROWDED * system.shape[0]:
            refit_below = residual / _REFIT
            fit = sparse_solution(task, np.flatnonzero(pair.x))
            if fit is not None and (certified := certify(task, fit, pair.y)):
                return certified, False
        if violation < _RESIDUAL_LAGS * residual:
            length = min(_GROWTH * length, _LONGEST)
        bregman.move_on(_GROWTH if violation > _VIOLATION_LAGS * residual else 1.0)
    return pair, False
