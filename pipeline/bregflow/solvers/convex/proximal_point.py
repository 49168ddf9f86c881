"""From α-problems to the problem itself: the proximal point method (Rockafellar 1976).

Each round minimizes J(x) + ‖x − centre‖²/(2α), and the next is centred on its answer. For any α the centres
converge to a minimizer of J, and y to a dual solution; a larger α takes fewer and harder rounds.
"""

import numpy as np

from bregflow.solvers.convex.dual import Dual, Iteration, Point
from bregflow.solvers.core.certificate import MARGIN, assess, shortfall
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.result import Solution, Status

_DEFAULT_LIMIT = 50_000
# A round ends when its own error is this small against the distance that it has moved x.
# Rounds that bring no progress lower it.
_ROUND_ACCURACY = 0.01
# α grows by this factor whenever a round fails to shrink the move by as much.
_GROWTH = 5.0
# It stops growing when the rounding that it causes reaches this fraction of the tolerance.
_TOLERABLE = 1e-3
_EPSILON = 1e-16
# A smaller residual than this cannot be matched to all the digits of the default tolerance.
_LEAST_MISFIT = 1e-4
# A solve has stalled after this many rounds in a row that do not cut the error to this fraction.
_IDLE_ROUNDS = 20
_PROGRESS = 0.99
# A round also ends after this many steps within the tolerance, when only rounding is left to chase.
_PATIENCE = 200


def proximal_point(
    dual: Dual, point: Point, iterate: Iteration, monitor: Monitor, attempt: int = 0
) -> Solution:
    """Solve `dual.problem`, going on from `point`. If the problem has its own α, one round does it.

    `attempt` limits the iterations of a caller that has other means.
    """
    problem, reached = dual.problem, point
    (monitor.attempt if attempt else monitor.allow)(attempt or problem.affordable(_DEFAULT_LIMIT))
    best, idle, last_move, accuracy = np.inf, 0, np.inf, _ROUND_ACCURACY
    while idle < _IDLE_ROUNDS:
        point, status = _round(dual, point, iterate, monitor, accuracy)
        if status is not None:
            return Solution(point.x, point.y, status)
        monitor.gauge(error := _error(dual, point))
        reached = point if error <= best else reached
        best, idle = (error, 0) if error < _PROGRESS * best else (best, idle + 1)
        accuracy /= _GROWTH if idle > 1 else 1
        if problem.alpha is None:
            move = _move(dual, point)
            slow = _GROWTH * move > last_move and _rounding(dual, point) < _TOLERABLE * problem.tol
            growth = _GROWTH if slow else 1.0
            dual, last_move = Dual(problem, growth * dual.alpha, point.x), growth * move
        point = dual.at(point.y, problem.A.backward(point.y))
    return Solution(reached.x, reached.y, Status.STALLED)


def _round(
    dual: Dual, point: Point, iterate: Iteration, monitor: Monitor, accuracy: float
) -> tuple[Point, Status | None]:
    problem, floor = dual.problem, _rounding(dual, point)
    waited = 0
    for point in iterate(dual, point):  # noqa: B020
        misfit = length(point.residual) / problem.size
        status = monitor.step(point.x, misfit)
        imbalance = problem.misfit(point.ascent)
        # Where a residual is allowed, y is that residual rescaled, and must match it to as many digits.
        wanted = problem.tol * (max(misfit, _LEAST_MISFIT) if problem.allows_residual else 1.0)
        if imbalance <= max(MARGIN * wanted, 100 * floor) and _error(dual, point) <= MARGIN * problem.tol:
            return point, Status.CONVERGED
        enough = 0.0 if problem.alpha else accuracy * _move(dual, point)
        waited += imbalance <= wanted
        if (
            status is not None
            or waited >= _PATIENCE
            or imbalance <= max(enough * wanted / problem.tol, floor)
        ):
            return point, status
    return point, None


def _rounding(dual: Dual, point: Point) -> float:
    """The relative error in x = prox(αv), which is α times that in v."""
    size = np.abs(point.x).max() if dual.centre is not None else 0.0
    return _EPSILON * (float(np.abs(dual.shifted(point.v)).max() / size) if size else 10.0)


def _move(dual: Dual, point: Point) -> float:
    return 1.0 if dual.centre is None else length(point.x - dual.centre) / (length(point.x) or 1.0)


def _error(dual: Dual, point: Point) -> float:
    problem = dual.problem
    residual = point.residual if problem.data_term is None else problem.b - problem.A.forward(point.x)
    return shortfall(problem, assess(problem, point.x, point.y, point.v, residual))
