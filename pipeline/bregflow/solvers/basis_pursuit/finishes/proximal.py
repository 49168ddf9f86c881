"""Linearized Bregman iteration in double precision with a moving centre, until the certificate holds.

It finishes problems too large to factorise, and most complex ones, whose curved constraints make it converge
at a steady rate.
"""

import numpy as np

from bregflow.solvers.basis_pursuit.dual_search import with_dual_vector
from bregflow.solvers.basis_pursuit.linearized_bregman import LinearizedBregman
from bregflow.solvers.basis_pursuit.optimality import (
    is_optimal,
    is_out_of_reach,
    judged,
)
from bregflow.solvers.basis_pursuit.support_refinement import CROWDED, sparse_solution
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# Rounds grow longer while the residual lags behind the dual violation, and α grows while the violation lags.
_SHORTEST, _LONGEST = 20, 400
_GROWTH = 1.25
_RESIDUAL_LAGS, _VIOLATION_LAGS = 5.0, 30.0
# The iteration runs off, and b is out of reach, when its residual is this nearly orthogonal to A.
_ORTHOGONAL = 1e-7
# Another sparse fit is tried each time the residual has fallen by this factor.
_REFIT = 30
_IDLE_ROUNDS = 20


def finish(problem: Problem, monitor: Monitor, start: LinearizedBregman) -> Solution:
    solution = iterate(problem, monitor, start, monitor.remaining)
    return judged(problem, monitor, solution._replace(algorithm="proximal point steps"))


def iterate(problem: Problem, monitor: Monitor, start: LinearizedBregman, limit: int) -> Solution:
    """At most `limit` iterations. The status is `inconsistent` if part of b is out of reach."""
    A, solution = problem.A, start.solution
    bregman = LinearizedBregman(problem, monitor, solution.y, start.alpha)
    bregman.lbfgs.set_centre(solution.x / start.alpha)
    bregman.lbfgs.aim(problem.b / start.alpha, problem.weights)
    units = np.where(problem.weights > 0, problem.weights, 1)
    end, steps, idle, refit_below = (
        monitor.iterations + min(limit, monitor.remaining),
        float(_SHORTEST),
        0,
        np.inf,
    )
    while monitor.iterations < end and monitor.remaining and idle < _IDLE_ROUNDS:
        idle = 0 if bregman.run(int(steps), problem.tol / 100) else idle + 1
        lbfgs, solution = bregman.lbfgs, bregman.solution
        residual = length(lbfgs.gradient) / length(lbfgs.linear)
        violation = float(((problem.correlation(lbfgs.v - lbfgs.centre) - problem.weights) / units).max())
        monitor.gauge(max(residual, violation))
        if max(residual, violation) <= problem.tol / 2 and is_optimal(problem, solution):
            break
        if bregman.has_run_off() and is_out_of_reach(problem, problem.b - A.forward(solution.x), _ORTHOGONAL):
            return solution._replace(status=Status.INCONSISTENT)
        if residual < refit_below and np.count_nonzero(solution.x) <= CROWDED * A.shape[0]:
            refit_below = residual / _REFIT
            fit = sparse_solution(problem, np.flatnonzero(solution.x))
            if fit is not None and (
                certified := with_dual_vector(problem, monitor, fit.support, fit.values, solution.y)
            ):
                return certified
        if violation < _RESIDUAL_LAGS * residual:
            steps = min(_GROWTH * steps, _LONGEST)
        bregman.move_on(_GROWTH if violation > _VIOLATION_LAGS * residual else 1.0)
    return solution
