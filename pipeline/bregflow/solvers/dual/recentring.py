"""From α-problems to the problem itself: the proximal point method.

Each round minimizes J(x) + ‖x − centre‖²/(2α), and the next is centred on its answer. For any α the centres
converge to a minimizer of J, and y to a dual solution; a larger α takes fewer and harder rounds.
"""

import numpy as np

from bregflow.solvers.certificate import assess, shortfall
from bregflow.solvers.dual.function import Dual, Iteration, Point
from bregflow.solvers.matrix import length
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.result import Solution, Status

_DEFAULT_LIMIT = 50_000
# A round ends when its own error is this small against the distance that it has moved x.
_ROUND_ACCURACY = 0.01
# α grows by this factor whenever a round fails to shrink the move by as much.
_GROWTH = 5.0
# x = prox(αv) carries a rounding error of α times that of v.
_MAX_GROWTH = 1e5
_ROUNDING = 1e-15
# Leaves room for the final check, which recomputes Aᴴy and may move x onto the ball.
_MARGIN = 0.5
_IDLE_ROUNDS = 12


def recentre(dual: Dual, point: Point, iterate: Iteration, monitor: Monitor) -> Solution:
    """Solve `dual.problem`, going on from `point`. If the problem has its own α, one round does it."""
    problem, first_alpha = dual.problem, dual.alpha
    best, idle, last_move = np.inf, 0, np.inf
    while idle < _IDLE_ROUNDS:
        floor = _ROUNDING * dual.alpha / first_alpha
        point, status = _round(dual, point, iterate, monitor, floor)
        if status is not None:
            return Solution(point.x, point.y, status)
        error = _error(dual, point)
        best, idle = (error, 0) if error < 0.99 * best else (best, idle + 1)
        if problem.alpha is None:
            move = _move(dual, point)
            growth = _GROWTH if _GROWTH * move > last_move else 1.0
            dual = Dual(problem, min(growth * dual.alpha, _MAX_GROWTH * first_alpha), point.x)
            last_move = growth * move
        point = dual.at(point.y, problem.A.backward(point.y))
    return Solution(point.x if dual.centre is None else dual.centre, point.y, Status.STALLED)


def _round(
    dual: Dual, point: Point, iterate: Iteration, monitor: Monitor, floor: float
) -> tuple[Point, Status | None]:
    problem = dual.problem
    for point in iterate(dual, point):  # noqa: B020
        misfit = length(point.residual) / problem.size
        status = monitor.step(point.x, misfit, _DEFAULT_LIMIT)
        imbalance = problem.misfit(point.ascent)
        # Where a residual is allowed, y is that residual rescaled, and must match it to as many digits.
        wanted = problem.tol * (misfit if problem.penalty or problem.radius else 1.0)
        if imbalance <= max(_MARGIN * wanted, 100 * floor) and _error(dual, point) <= _MARGIN * problem.tol:
            return point, Status.CONVERGED
        enough = 0.0 if problem.alpha else _ROUND_ACCURACY * _move(dual, point)
        if status is not None or imbalance <= max(enough * wanted / problem.tol, floor):
            return point, status
    return point, None


def _move(dual: Dual, point: Point) -> float:
    return 1.0 if dual.centre is None else length(point.x - dual.centre) / (length(point.x) or 1.0)


def _error(dual: Dual, point: Point) -> float:
    problem = dual.problem
    residual = point.residual if problem.data_term is None else problem.b - problem.A.forward(point.x)
    return shortfall(problem, assess(problem, point.x, point.y, point.v, residual))
