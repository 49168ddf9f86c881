"""Proximal point steps on the dual, by Newton's method or L-BFGS: how each is started."""

from collections.abc import Iterator
from dataclasses import replace

from bregflow.solvers.convex.coordinate_descent import first_answer
from bregflow.solvers.convex.dual import Dual, Iteration, Point, default_alpha
from bregflow.solvers.convex.lbfgs import lbfgs
from bregflow.solvers.convex.newton import newton
from bregflow.solvers.convex.proximal_point import proximal_point
from bregflow.solvers.core.consistency import within_range
from bregflow.solvers.core.gram import gram
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

NEWTON, LBFGS = "semismooth Newton on the dual", "L-BFGS on the dual"
# Against the default α. A small one finds the support in fewer steps, and the rounds raise it as needed;
# with the support in hand, a large one saves rounds.
_GENTLE_ALPHA = 0.15
_FINISHING_ALPHA = 2.0
# The largest entry of Aᴴb is about this many times the typical one.
_PEAK = 4.0
# Up to this many entries, an operator is quicker to write out for Newton's method than to iterate with.
_NEWTON_ENTRIES = 1 << 20
# Random matrices take 2 to 25 Newton steps.
_EASY_STEPS = 40


def newton_suits(problem: Problem) -> bool:
    """Whether the matrix is at hand, and J a sum of lengths."""
    m, n = problem.A.shape
    return problem.traits.separable and (problem.A.dense or m * n <= _NEWTON_ENTRIES)


def solve_by_newton(problem: Problem, monitor: Monitor, attempt: int = 0) -> Solution:
    """Semismooth Newton steps. For the lasso and BPDN with ℓ1, coordinate descent finds the support first."""
    problem = within_range(problem)
    if not problem.A.dense:
        problem = replace(problem, A=problem.A.explicit())
    alpha = default_alpha(problem)
    if problem.traits.is_l1 and problem.allows_residual:
        x, y, close = first_answer(problem)
        if y.any():
            dual = Dual(problem, alpha * (_FINISHING_ALPHA if close else _GENTLE_ALPHA**2), x)
            solution = proximal_point(dual, dual.at(y, problem.A.backward(y)), newton, monitor, attempt)
            return solution._replace(algorithm="coordinate descent")
    return _from_scratch(problem, _GENTLE_ALPHA * alpha, newton, monitor, attempt)


def try_newton(problem: Problem, monitor: Monitor) -> Solution | None:
    """The same, for as many steps as a well-conditioned problem needs."""
    solution = solve_by_newton(problem, monitor, _EASY_STEPS)
    return solution if solution.status is Status.CONVERGED or monitor.spent else None


def solve_by_lbfgs(problem: Problem, monitor: Monitor, attempt: int = 0) -> Solution:
    """For any J with an exact prox, and any A."""
    problem = within_range(problem)
    alpha = default_alpha(problem) * (_GENTLE_ALPHA if problem.allows_residual else 1.0)
    return _from_scratch(problem, alpha, _preconditioned_lbfgs, monitor, attempt)


def _from_scratch(
    problem: Problem, alpha: float, iterate: Iteration, monitor: Monitor, attempt: int = 0
) -> Solution:
    """Start from the multiple of b at which the first entries of x are about to appear."""
    dual = Dual(problem, problem.alpha) if problem.alpha else Dual(problem, alpha, problem.start)
    y, v = problem.b, problem.first_descent
    scale = _PEAK * problem.dual_size(v)
    if problem.start is not None and problem.allows_residual:
        y = problem.b - problem.A.forward(problem.start)
        v = problem.A.backward(y)
        scale = max(problem.penalty, _PEAK * problem.dual_size(v))
    solution = proximal_point(dual, dual.at(y / scale, v / scale), iterate, monitor, attempt)
    if solution.status is Status.STALLED and problem.start is not None:
        # A start inside the ball or beyond it can draw y to zero, where the dual function of BPDN has a kink.
        return _from_scratch(replace(problem, start=None), alpha, iterate, monitor, attempt)
    return solution


def _preconditioned_lbfgs(dual: Dual, point: Point) -> Iterator[Point]:
    """L-BFGS from the inverse of αAAᴴ + λI, where that is at hand, so that badly scaled rows do no harm."""
    problem = dual.problem
    m, n = problem.A.shape
    spectrum = gram(problem.A) if problem.A.dense or m * n <= _NEWTON_ENTRIES else None
    if spectrum is None or spectrum.basis is None:
        return lbfgs(dual, point)
    penalty = problem.radius / (length(point.y) or 1.0) if problem.radius else problem.penalty
    curvatures = spectrum.values + penalty / dual.alpha
    gains = curvatures.mean() / curvatures
    # Outside the range of A only λ bends the dual function. Without it, nothing there should move.
    outside = curvatures.mean() * dual.alpha / penalty if penalty and len(gains) < m else 0.0
    return lbfgs(
        dual, point, lambda g: outside * g + spectrum.rotate_back((gains - outside) * spectrum.rotate(g))
    )
