"""The tests by which the stages of basis pursuit know that they are done."""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.matrix import inner, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The relative residual of an exact solution after rounding. Stages aim here, far below any tolerance, so that
# entries many orders of magnitude below the largest are found too.
EXACT_RESIDUAL = 1e-13
# The same in single precision.
SINGLE_RESIDUAL = 3e-6


def duality_gap(problem: Problem, x: Array, y: Array) -> float:
    """The relative gap, if x and y are both feasible."""
    objective = float(problem.weights @ np.abs(x))
    return abs(objective - inner(problem.b, y)) / (objective or 1.0)


def is_optimal(problem: Problem, solution: Solution) -> bool:
    """Whether the residual, the dual feasibility and the gap are all safely within the tolerance."""
    x, y, margin, weights = solution.x, solution.y, problem.tol / 2, problem.weights
    if (
        length(problem.b - problem.A.forward(x)) > margin * problem.size
        or duality_gap(problem, x, y) > margin
    ):
        return False
    allowed = weights + margin * np.where(weights > 0, weights, 1.0)
    return bool((problem.correlation(problem.A.backward(y)) <= allowed).all())


def is_out_of_reach(problem: Problem, residual: Array, cosine: float) -> bool:
    """Whether no column can lower this residual, because none has more than this cosine with it."""
    correlation = problem.correlation(problem.A.backward(residual))
    return bool(correlation.max() <= cosine * length(residual) * problem.A.column_energy**0.5)


def judged(problem: Problem, monitor: Monitor, solution: Solution) -> Solution:
    """A finish's answer with its status. The finish says `inconsistent` if part of b seemed out of reach."""
    if is_optimal(problem, solution):
        return solution._replace(status=Status.CONVERGED)
    if solution.status is Status.INCONSISTENT and not problem.is_fitted(
        problem.b - problem.A.forward(solution.x)
    ):
        return solution
    return solution._replace(status=Status.STALLED if monitor.remaining else Status.MAX_ITERATIONS)
