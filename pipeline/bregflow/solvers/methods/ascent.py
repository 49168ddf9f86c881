"""What surrounds the update of a linearized Bregman method: α, stopping, and the dual solution."""

from collections.abc import Iterable

from bregflow.solvers.certificate import assess, certify
from bregflow.solvers.consistency import within_range
from bregflow.solvers.dual.function import Dual, Iteration, Point, default_alpha
from bregflow.solvers.dual.quasi_newton import lbfgs
from bregflow.solvers.dual.recentring import recentre
from bregflow.solvers.matrix import length
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status

# Plain linearized Bregman can stagnate for tens of thousands of iterations before a small entry appears.
_DEFAULT_LIMIT = 100_000

DUAL_OPTIONS = frozenset({"alpha", "mu", "step", "smoothing"})


def ascend(problem: Problem, iterate: Iteration, monitor: Monitor, finish: Iteration = lbfgs) -> Solution:
    """Iterate until the residual meets the tolerance or the noise level, as the papers do.

    That leaves no certificate if α was only guessed, or if the method moved v off Aᴴy. Then `finish` goes on
    to a dual solution. Its products count; its iterations are not the method's, and do not.
    """
    problem = within_range(problem)
    dual = Dual(problem, problem.alpha or default_alpha(problem))
    start = dual.origin()
    point, status = _follow(problem, start, iterate(dual, start), monitor)
    if status is not Status.CONVERGED:
        return Solution(point.x, point.y, status)
    v = problem.A.backward(point.y)
    residual = point.residual if problem.data_term is None else problem.b - problem.A.forward(point.x)
    if assess(problem, point.x, point.y, v, residual).holds:
        return Solution(point.x, point.y, status)
    if problem.alpha is None:
        dual = Dual(problem, dual.alpha, point.x)
    final = recentre(dual, dual.at(point.y, v), finish, Monitor(problem))
    if certify(problem, point.x, final.y).holds:
        return Solution(point.x, final.y, status)
    return final._replace(note="The method's last iterate was not optimal, and was refined.")


def _follow(
    problem: Problem, point: Point, points: Iterable[Point], monitor: Monitor
) -> tuple[Point, Status]:
    if problem.noise_std and length(point.residual) <= problem.noise_norm:
        return point, Status.NOISE_LEVEL
    for point in points:
        misfit = problem.misfit(point.residual)
        limit = monitor.step(point.x, misfit, problem.affordable(_DEFAULT_LIMIT))
        if problem.noise_std:
            if length(point.residual) <= problem.noise_norm:
                return point, Status.NOISE_LEVEL
        elif misfit <= problem.tol:
            return point, Status.CONVERGED
        if limit is not None:
            return point, limit
    return point, Status.STALLED
