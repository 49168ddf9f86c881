"""Which solver suits which convex problem."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import L1, GroupL1
from bregflow.solvers.auto import compiled
from bregflow.solvers.auto.reduction import as_weighted_l1
from bregflow.solvers.auto.reflections import reflect
from bregflow.solvers.auto.smooth_loss import solve_smooth_loss
from bregflow.solvers.auto.splitting import solve_analysis
from bregflow.solvers.consistency import within_range
from bregflow.solvers.dual.function import Dual, Iteration, Point, default_alpha
from bregflow.solvers.dual.newton import newton
from bregflow.solvers.dual.quasi_newton import lbfgs
from bregflow.solvers.dual.recentring import recentre
from bregflow.solvers.fixed_point import Step, steps
from bregflow.solvers.gram import gram
from bregflow.solvers.matrix import length
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status

# Against the default α. A small one finds the support in fewer steps, and the rounds raise it as needed;
# with the support in hand, a large one saves rounds.
_GENTLE_ALPHA = 0.15
_FINISHING_ALPHA = 2.0
_FIRST_STEP = 0.005
# The largest entry of Aᴴb is about this many times the typical one.
_PEAK = 4.0
# Up to this many entries, an operator is quicker to write out for Newton's method than to iterate with.
_NEWTON_ENTRIES = 1 << 20
_OVERWHELMING = 1e12
_COSTLESS_STEPS = 1000


def solve_convex(problem: Problem, monitor: Monitor) -> Solution:
    """Solve any problem without `noise_std`."""
    if compiled.suits(problem):
        return compiled.solve(problem, monitor)
    if (reduced := as_weighted_l1(problem)) is not None:
        return monitor.within(reduced[1], lambda: solve_convex(reduced[0], monitor))
    if problem.data_term is not None:
        return solve_smooth_loss(problem, monitor)
    if not problem.has_exact_dual:
        return solve_analysis(problem, monitor)
    if problem.radius and (free := _costless_solution(problem)) is not None:
        return Solution(free, np.zeros_like(problem.b), Status.CONVERGED)
    return _climb_dual(within_range(problem), monitor)


def _climb_dual(problem: Problem, monitor: Monitor) -> Solution:
    """Newton's method where the matrix is at hand and J suits it, and otherwise L-BFGS."""
    relaxed = bool(problem.penalty or problem.radius)
    separable = type(problem.regularizer) in (L1, GroupL1)
    if (
        relaxed
        and (problem.A.orthonormal_rows or not separable)
        and (spectrum := gram(problem.A)) is not None
    ):
        solution = reflect(problem, spectrum, _FIRST_STEP * default_alpha(problem), monitor)
        if solution.status is not Status.STALLED:
            return solution
    if separable and (A := problem.A.explicit(_NEWTON_ENTRIES)).dense:
        return _newton(problem if A is problem.A else replace(problem, A=A), monitor)
    alpha = default_alpha(problem) * (_GENTLE_ALPHA if relaxed else 1.0)
    return _from_scratch(Dual(problem, problem.alpha or alpha), _preconditioned_lbfgs, monitor)


def _newton(problem: Problem, monitor: Monitor) -> Solution:
    alpha = default_alpha(problem)
    if isinstance(problem.regularizer, L1) and (problem.penalty or problem.radius):
        from bregflow.solvers.auto.coordinate_descent import first_answer  # Imports Numba.

        x, y, close = first_answer(problem, problem.regularizer)
        if y.any():
            dual = Dual(problem, alpha * (_FINISHING_ALPHA if close else _GENTLE_ALPHA**2), x)
            return recentre(dual, dual.at(y, problem.A.backward(y)), newton, monitor)
    return _from_scratch(Dual(problem, problem.alpha or _GENTLE_ALPHA * alpha), newton, monitor)


def _from_scratch(dual: Dual, iterate: Iteration, monitor: Monitor) -> Solution:
    """Start from the multiple of b at which the first entries of x are about to appear."""
    b, v = dual.problem.b, dual.problem.first_descent
    scale = _PEAK * dual.problem.dual_size(v)
    return recentre(dual, dual.at(b / scale, v / scale), iterate, monitor)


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


def _costless_solution(problem: Problem) -> Array | None:
    """An x inside the ball that J does not charge for. Then y = 0, where the dual function has a kink."""
    zero = np.zeros_like(problem.b)
    # Under so large a weight, the prox projects onto the minimizers of J.
    weight = _OVERWHELMING * problem.dual_size(problem.first_descent)
    if not problem.regularizer.prox(problem.first_descent, weight).any():
        return problem.zero() if length(problem.b) <= problem.radius else None
    for x, z, violation in islice(steps(problem, weight, zero, Step(problem.zero(), zero)), _COSTLESS_STEPS):
        if length(problem.b - z) < problem.radius:
            return x
        if violation < problem.tol**0.5:
            break
    return None
