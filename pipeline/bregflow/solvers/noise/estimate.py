"""The best estimate of x that a known noise level allows."""

from dataclasses import replace
from functools import cache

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
# The true x of a sparse problem is longer than BPDN's by 0.2 to 0.5 of radius·‖y‖.
_SHRINKAGE = 0.6
# On random matrices a plausible excess of noise costs less than this multiple of J, down to an SNR of 5 dB.
_NOISE_COST = 1.0
_VAMP = "the posterior mean by VAMP"


def estimate(problem: Problem, monitor: Monitor, solver: Solver) -> Solution:
    """The posterior mean under a fitted prior where that applies; otherwise BPDN, refitted if sparse."""
    J, weights, mean = problem.regularizer, problem.traits.weights, None
    if problem.noise_norm <= _NEGLIGIBLE * problem.size:
        exact = solver(replace(problem, noise_std=None), monitor)
        status: Status = Status.NOISE_LEVEL if exact.status is Status.CONVERGED else exact.status
        return Solution(exact.x, np.zeros_like(problem.b), status, algorithm=exact.algorithm)
    if problem.traits.is_l1 and (weights is None or weights.min() == weights.max() > 0):
        mean = posterior_mean(problem, monitor)
    if mean is not None and mean.weight == 1 and mean.on_random_matrix and mean.is_sparse:
        return _solution(problem, mean.x, mean.status, _VAMP)
    x, y, status = _within_noise(problem, monitor, solver)[:3]
    if status is not Status.CONVERGED:
        return _solution(problem, x, status, "BPDN")
    fitted = cache(lambda: refit(problem, x))
    # On a random matrix the mean may be right where ℓ1 fails, but not where ℓ1 finds a sparse fit of its own.
    if mean is not None and (
        _is_as_short(problem, mean, x, y) or (mean.on_random_matrix and fitted() is None)
    ):
        if mean.weight == 1:
            return _solution(problem, mean.x, Status.NOISE_LEVEL, f"{_VAMP}, checked against BPDN")
        if J.value(mean.x) <= _PLAUSIBLE * J.value(x):
            # Where recovery is hard the two err in different directions, and a blend is safer than either.
            return _solution(
                problem, _blended(problem, x, mean), Status.NOISE_LEVEL, "a blend of BPDN and VAMP"
            )
    if (sparse := fitted()) is not None:
        return _solution(problem, sparse, Status.NOISE_LEVEL, "BPDN, least squares on its support")
    return _solution(problem, x, Status.NOISE_LEVEL, "BPDN")


def _is_as_short(problem: Problem, mean: VampEstimate, x: Array, y: Array) -> bool:
    """Whether the mean's ℓ1 norm is no more than BPDN's x would have without its shrinkage.

    Shrinking the ball to a point adds about radius·‖y‖. A mean that is longer still has put weight where A
    cannot see it, which no measurement, held out or not, would show.
    """
    shrinkage = problem.noise_norm * length(y) / (problem.regularizer.value(x) or 1.0)
    ours, theirs = (float(np.abs(each * mean.lengths).sum()) for each in (mean.x, x))
    return ours <= theirs * (1 + _SHRINKAGE * shrinkage)


def _blended(problem: Problem, x: Array, mean: VampEstimate) -> Array:
    """Move from BPDN's x towards the posterior mean, but by no more than x is likely to be wrong.

    That error is the noise over the fraction of measurements that the support leaves spare.
    """
    move = mean.weight * (mean.x - x)
    spare = max(1 - np.count_nonzero(x) / len(problem.b), 0.0)
    size = spare * length(move) * problem.size
    room = _REACH * problem.noise_norm * length(x)
    move *= room / size if size > room > 0 else 1.0
    # A mean that does not fit b must not take x far out of the ball.
    return np.asarray(x + move / max(length(problem.A.forward(move)) / problem.noise_norm, 1.0))


def _solution(problem: Problem, x: Array, status: Status, algorithm: str) -> Solution:
    y = (problem.b - problem.A.forward(x)) / (problem.noise_std or 1.0) ** 2
    return Solution(x, y, status, algorithm=algorithm)


def _within_noise(problem: Problem, monitor: Monitor, solver: Solver) -> Solution:
    """BPDN at the noise's expected length, or a little more if that cannot be met or fits noise."""
    tol = _TOLERANCE * min(1.0, _LOUD * problem.noise_norm / problem.size)
    ball = replace(
        problem, noise_std=None, radius=problem.noise_norm, tol=max(problem.tol, tol), insists=True
    )
    solution, radius = solver(ball, monitor), problem.plausible_noise
    if solution.status in (Status.STALLED, Status.DIVERGED, Status.INCONSISTENT):
        closest = closest_fit(problem)
        distance = np.inf if closest is None else length(problem.b - problem.A.forward(closest))
        if not distance < _IMPLAUSIBLE * problem.noise_norm:
            return solution
        radius = max(radius, np.hypot(distance, problem.noise_norm * np.sqrt(2 / len(problem.b))))
    elif solution.status is not Status.CONVERGED or not _fits_noise(problem, solution):
        return solution
    return solver(replace(ball, radius=radius), monitor)


def _fits_noise(problem: Problem, solution: Solution) -> bool:
    """Whether much of x serves only to remove the last of the residual, as on an ill-conditioned matrix.

    Half of all noise is longer than expected. ‖y‖ is what each unit of the radius costs in J.
    """
    cost = (problem.plausible_noise - problem.noise_norm) * length(solution.y)
    return bool(cost > _NOISE_COST * problem.regularizer.value(solution.x) > 0)
