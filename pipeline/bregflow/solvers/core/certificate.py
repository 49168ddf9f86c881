"""The optimality check, from the problem, x and y alone."""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.matrix import double, inner, length
from bregflow.solvers.core.problem import Problem

# J is zero to rounding when it is tol times this fraction of the part of x that it ignores.
_IGNORED_FRACTION = 1e-4
# Solvers aim at this fraction of the tolerance: the final check recomputes Aᴴy, and may move x onto the ball.
MARGIN = 0.5
# Where x will only be rounded, this fraction is enough.
_SLIM_MARGIN = 0.9


class Certificate(NamedTuple):
    """The outcome of the check. Dividing y by `shrink` makes it dual feasible."""

    holds: bool
    residual: float
    gap: float
    shrink: float


class _Slack(NamedTuple):
    """The regularizer's side of the gap: its value at x, and its conjugate at Aᴴy/shrink."""

    value: float
    conjugate: float = 0.0
    shrink: float = 1.0
    infeasibility: float = 0.0


def certify(problem: Problem, x: Array, y: Array, p: Array | None = None) -> Certificate:
    """Check x and y with two fresh products."""
    x = double(x)
    z = problem.A.forward(x)
    return assess(problem, x, y, problem.A.backward(y), problem.b - z, p)


def assess(
    problem: Problem, x: Array, y: Array, v: Array, residual: Array, p: Array | None = None
) -> Certificate:
    """Check x and y, given v = Aᴴy and residual = b − Ax."""
    slack = _slack(problem, x, v, p)
    distance = length(residual)
    if problem.data_term is None:
        misfit = distance / problem.size
        primal, dual = _least_squares_values(problem, y / slack.shrink, distance, slack)
    else:
        misfit, primal, dual, slack = _data_term_values(problem, y, problem.b - residual, slack)
    floor = _IGNORED_FRACTION * problem.regularizer.unpenalized(x)
    scale = max(abs(primal), floor) or abs(dual) or 1.0
    gap = max(abs(primal - dual) / scale, slack.infeasibility) if np.isfinite(primal - dual) else np.inf
    if problem.radius:
        feasible = distance <= problem.radius
    else:
        feasible = bool(problem.penalty) or misfit <= problem.tol
    return Certificate(bool(feasible and gap <= problem.tol), misfit, float(gap), slack.shrink)


def shortfall(problem: Problem, certificate: Certificate) -> float:
    """The larger of the gap and the infeasibility: what a method drives below the tolerance."""
    if problem.penalty:
        return certificate.gap
    return max(certificate.gap, certificate.residual - problem.radius / problem.size)


def aim(problem: Problem) -> float:
    """The shortfall at which a slow iteration stops: as near the tolerance as the final check allows."""
    return (MARGIN if problem.radius else _SLIM_MARGIN) * problem.tol


def _least_squares_values(problem: Problem, y: Array, distance: float, slack: _Slack) -> tuple[float, float]:
    """The primal and dual values. Those of the lasso are divided by its penalty."""
    primal, dual = slack.value, inner(problem.b, y) - slack.conjugate
    if problem.penalty:
        return primal + distance**2 / (2 * problem.penalty), dual - problem.penalty * inner(y, y) / 2
    return primal, dual - problem.radius * length(y) if problem.radius else dual


def _data_term_values(
    problem: Problem, y: Array, z: Array, slack: _Slack
) -> tuple[float, float, float, _Slack]:
    """The conjugate of a user's H is known only at its own gradients, so y may not be rescaled to fit."""
    assert problem.data_term is not None
    descent = problem.residual(z)
    if not problem.penalty:
        return problem.misfit(descent), slack.value, inner(z, y) / slack.shrink - slack.conjugate, slack
    loss = float(problem.data_term.value(z, problem.b)) / problem.penalty
    mismatch = length(problem.penalty * y - descent) / (length(descent) or 1.0)
    strict = slack._replace(shrink=1.0, infeasibility=max(slack.infeasibility, slack.shrink - 1, mismatch))
    misfit = length(problem.b - z) / problem.size
    return misfit, slack.value + loss, inner(z, y) - slack.conjugate + loss, strict


def _slack(problem: Problem, x: Array, v: Array, p: Array | None) -> _Slack:
    J, alpha = problem.regularizer, problem.alpha
    value = float(J.value(x))
    if alpha is not None:
        return _Slack(value + inner(x, x) / (2 * alpha), _elastic_conjugate(problem, x, v, p, alpha))
    if (norm := J.dual_norm(v, p)) is not None:
        return _Slack(value, 0.0, max(1.0, norm.bound), norm.infeasibility)
    # With only a prox: it yields a subgradient at a point near x, where the conjugate is known exactly.
    t = (length(x) or 1.0) / (length(v) or 1.0)
    near = J.prox(x + t * v, t)
    subgradient = v + (x - near) / t
    conjugate = inner(subgradient, near) - float(J.value(near))
    return _Slack(value, conjugate, 1.0, length(x - near) / (length(x) or 1.0))


def _elastic_conjugate(problem: Problem, x: Array, v: Array, p: Array | None, alpha: float) -> float:
    """The conjugate of J + ‖·‖²/(2α) at v, or an upper bound where J's prox is only approximate."""
    J, analysis = problem.regularizer, problem.traits.analysis
    if analysis is not None and problem.iterative_prox:
        subgradient = analysis.transform.backward(analysis.project(analysis.multipliers(v - x / alpha, p)))
        return alpha * length(v - subgradient) ** 2 / 2
    best = J.prox(alpha * v, alpha)
    return inner(v, best) - float(J.value(best)) - inner(best, best) / (2 * alpha)
