"""The best estimate of x that a known noise level allows."""

from dataclasses import replace

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import L1, AnalysisL1
from bregflow.solvers.auto.convex import solve_convex
from bregflow.solvers.auto.reduction import as_weighted_l1
from bregflow.solvers.consistency import closest_fit
from bregflow.solvers.matrix import length
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.noise.message_passing import posterior_mean
from bregflow.solvers.noise.refit import refit
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status

# The noise blurs x far more than a gap of this size does.
_TOLERANCE = 1e-4
# A closest fit this much further off than the noise means that the noise level is wrong, not unlucky.
_IMPLAUSIBLE = 2.0


def estimate(problem: Problem, monitor: Monitor) -> Solution:
    """The posterior mean under a fitted prior where that applies; otherwise BPDN, refitted if it is sparse."""
    J = problem.regularizer
    if isinstance(J, AnalysisL1) and (reduced := as_weighted_l1(problem)) is not None:
        return monitor.within(reduced[1], lambda: estimate(reduced[0], monitor))
    plain = type(J) is L1 and (J.weights is None or J.weights.min() == J.weights.max() > 0)
    if plain and isinstance(J, L1) and (found := posterior_mean(problem, monitor, J.nonnegative)):
        return _solution(problem, *found)
    x, _, status = _within_noise(problem, monitor)[:3]
    if status is not Status.CONVERGED:
        return _solution(problem, x, status)
    fitted = refit(problem, x)
    return _solution(problem, x if fitted is None else fitted, Status.NOISE_LEVEL)


def _solution(problem: Problem, x: Array, status: Status) -> Solution:
    return Solution(x, (problem.b - problem.A.forward(x)) / (problem.noise_std or 1.0) ** 2, status)


def _within_noise(problem: Problem, monitor: Monitor) -> Solution:
    """BPDN at the noise's expected length, or a little beyond the closest fit if even that is further off."""
    ball = replace(problem, noise_std=None, radius=problem.noise_norm, tol=max(problem.tol, _TOLERANCE))
    solution = solve_convex(ball, monitor)
    if solution.status in (Status.STALLED, Status.DIVERGED, Status.INCONSISTENT):
        closest = closest_fit(problem)
        distance = 0.0 if closest is None else length(problem.b - problem.A.forward(closest))
        if problem.noise_norm < distance < _IMPLAUSIBLE * problem.noise_norm:
            radius = np.hypot(distance, problem.noise_norm * np.sqrt(2 / len(problem.b)))
            return solve_convex(replace(ball, radius=radius), monitor)
    return solution
