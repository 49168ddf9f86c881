"""The best estimate of x that a known noise level allows."""

from dataclasses import replace

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.consistency import closest_fit
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.noise.refit import refit
from bregflow.solvers.noise.vamp import VampEstimate, posterior_mean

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
# The fraction of its likely error by which BPDN is moved.
_REACH = 0.3


def estimate(problem: Problem, monitor: Monitor, solver: Solver) -> Solution:
    """The posterior mean under a fitted prior where that applies; otherwise BPDN, refitted if sparse."""
    J, weights, mean = problem.regularizer, problem.traits.weights, None
    if problem.noise_norm <= _NEGLIGIBLE * problem.size:
        exact = solver(replace(problem, noise_std=None), monitor)
        status: Status = Status.NOISE_LEVEL if exact.status is Status.CONVERGED else exact.status
        return Solution(exact.x, np.zeros_like(problem.b), status, algorithm=exact.algorithm)
    if problem.traits.is_l1 and (weights is None or weights.min() == weights.max() > 0):
        mean = posterior_mean(problem, monitor)
    if mean is not None and mean.weight == 1:
        return _solution(problem, mean.x, mean.status, "the posterior mean by VAMP")
    x, _, status = _within_noise(problem, monitor, solver)[:3]
    if status is not Status.CONVERGED:
        return _solution(problem, x, status, "BPDN")
    if mean is not None and J.value(mean.x) <= _PLAUSIBLE * J.value(x):
        # Where recovery is hard the two err in different directions, and a blend is safer than either.
        return _solution(problem, _blended(problem, x, mean), Status.NOISE_LEVEL, "a blend of BPDN and VAMP")
    if (fitted := refit(problem, x)) is not None:
        return _solution(problem, fitted, Status.NOISE_LEVEL, "BPDN, least squares on its support")
    return _solution(problem, x, Status.NOISE_LEVEL, "BPDN")


def _blended(problem: Problem, x: Array, mean: VampEstimate) -> Array:
    """Move from BPDN's x towards the posterior mean, but by no more than x is likely to be wrong.

    That error is the noise over the fraction of measurements that the support leaves spare.
    """
    move = mean.weight * (mean.x - x)
    spare = max(1 - np.count_nonzero(x) / len(problem.b), 0.0)
    size = spare * length(move) * problem.size
    room = _REACH * problem.noise_norm * length(x)
    return np.asarray(x + move * (room / size if size > room > 0 else 1.0))


def _solution(problem: Problem, x: Array, status: Status, algorithm: str) -> Solution:
    y = (problem.b - problem.A.forward(x)) / (problem.noise_std or 1.0) ** 2
    return Solution(x, y, status, algorithm=algorithm)


def _within_noise(problem: Problem, monitor: Monitor, solver: Solver) -> Solution:
    """BPDN at the noise's expected length, or a little beyond the closest fit if even that is further off."""
    tol = _TOLERANCE * min(1.0, _LOUD * problem.noise_norm / problem.size)
    ball = replace(problem, noise_std=None, radius=problem.noise_norm, tol=max(problem.tol, tol))
    solution = solver(ball, monitor)
    if solution.status in (Status.STALLED, Status.DIVERGED, Status.INCONSISTENT):
        closest = closest_fit(problem)
        distance = 0.0 if closest is None else length(problem.b - problem.A.forward(closest))
        if problem.noise_norm < distance < _IMPLAUSIBLE * problem.noise_norm:
            radius = np.hypot(distance, problem.noise_norm * np.sqrt(2 / len(problem.b)))
            return solver(replace(ball, radius=radius), monitor)
    return solution
