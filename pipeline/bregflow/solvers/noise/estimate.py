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
from bregflow.solvers.noise.message_passing import Belief, posterior_mean
from bregflow.solvers.noise.refit import refit
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status

# The noise blurs x far more than a gap of this size does.
_TOLERANCE = 1e-4
# Noise below 1/this of b tightens it in proportion.
_LOUD = 100.0
# Noise this far below b is rounding.
_NEGLIGIBLE = 1e-13
# A closest fit this much further off than the noise means that the noise level is wrong, not unlucky.
_IMPLAUSIBLE = 2.0
# A doubtful posterior mean whose ℓ1 norm exceeds that of BPDN by more than this factor has run away.
_PLAUSIBLE = 1.5
# The share of its likely error by which BPDN is moved.
_REACH = 0.3


def estimate(problem: Problem, monitor: Monitor) -> Solution:
    """The posterior mean under a fitted prior where that applies; otherwise BPDN, refitted if sparse."""
    J, belief = problem.regularizer, None
    if isinstance(J, AnalysisL1) and (reduced := as_weighted_l1(problem)) is not None:
        return monitor.within(reduced[1], lambda: estimate(reduced[0], monitor))
    if problem.noise_norm <= _NEGLIGIBLE * problem.size:
        x, _, status = solve_convex(replace(problem, noise_std=None), monitor)[:3]
        return Solution(
            x, np.zeros_like(problem.b), Status.NOISE_LEVEL if status is Status.CONVERGED else status
        )
    if type(J) is L1 and (J.weights is None or J.weights.min() == J.weights.max() > 0):
        belief = posterior_mean(problem, monitor, J.nonnegative)
    if belief is not None and belief.weight == 1:
        return _solution(problem, belief.x, belief.status)
    x, _, status = _within_noise(problem, monitor)[:3]
    if status is not Status.CONVERGED:
        return _solution(problem, x, status)
    if belief is not None and J.value(belief.x) <= _PLAUSIBLE * J.value(x):
        # Where recovery is hard the two err in different directions, and a blend is safer than either.
        x = _blended(problem, x, belief)
    elif (fitted := refit(problem, x)) is not None:
        x = fitted
    return _solution(problem, x, Status.NOISE_LEVEL)


def _blended(problem: Problem, x: Array, belief: Belief) -> Array:
    """Move from BPDN's x towards the belief, but by no more than x is likely to be wrong.

    That error is the noise over the share of measurements that the support leaves spare.
    """
    move = belief.weight * (belief.x - x)
    spare = max(1 - np.count_nonzero(x) / len(problem.b), 0.0)
    size = spare * length(move) * problem.size
    room = _REACH * problem.noise_norm * length(x)
    return np.asarray(x + move * (room / size if size > room > 0 else 1.0))


def _solution(problem: Problem, x: Array, status: Status) -> Solution:
    return Solution(x, (problem.b - problem.A.forward(x)) / (problem.noise_std or 1.0) ** 2, status)


def _within_noise(problem: Problem, monitor: Monitor) -> Solution:
    """BPDN at the noise's expected length, or a little beyond the closest fit if even that is further off."""
    tol = _TOLERANCE * min(1.0, _LOUD * problem.noise_norm / problem.size)
    ball = replace(problem, noise_std=None, radius=problem.noise_norm, tol=max(problem.tol, tol))
    solution = solve_convex(ball, monitor)
    if solution.status in (Status.STALLED, Status.DIVERGED, Status.INCONSISTENT):
        closest = closest_fit(problem)
        distance = 0.0 if closest is None else length(problem.b - problem.A.forward(closest))
        if problem.noise_norm < distance < _IMPLAUSIBLE * problem.noise_norm:
            radius = np.hypot(distance, problem.noise_norm * np.sqrt(2 / len(problem.b)))
            return solve_convex(replace(ball, radius=radius), monitor)
    return solution
