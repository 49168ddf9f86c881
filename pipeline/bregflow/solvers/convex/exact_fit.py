"""Ax = b for any J with an exact prox but the ℓ1 norm: the quickest algorithm first, then surer ones.

If none of them is certified, the answer is the one that came closest.
"""

from collections.abc import Iterator

import numpy as np

from bregflow.solvers.convex import douglas_rachford, dual_ascent, restated, semidefinite
from bregflow.solvers.convex.independent_rows import independent_rows
from bregflow.solvers.core.certificate import certify, shortfall
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The iterations of the last algorithm, unless the user gives a limit. Where it finished after splitting had
# failed, it took up to 750 Newton steps, or 2,000 of L-BFGS.
_NEWTON_STEPS, _LBFGS_STEPS = 1000, 2500
# The interior-point method takes at least as long as this many iterations of splitting.
_ITERATIONS_PER_ROW = 10


def suits(problem: Problem) -> bool:
    return not (problem.traits.is_l1 or problem.alpha or problem.allows_residual)


def solve(problem: Problem, monitor: Monitor, solver: Solver) -> Solution:
    answers = []
    for found, words in _answers(problem, monitor, solver):
        if found is None:
            continue
        answers.append(found._replace(algorithm=", ".join(filter(None, [found.algorithm, words]))))
        if found.status in (Status.CONVERGED, Status.INCONSISTENT):
            return answers[-1]
        if monitor.spent:
            break
    errors = [shortfall(problem, certify(problem, each.x, each.y)) for each in answers]
    return answers[int(np.argsort(errors)[0])]._replace(status=answers[-1].status)


def _answers(problem: Problem, monitor: Monitor, solver: Solver) -> Iterator[tuple[Solution | None, str]]:
    (m, n), has_newton = problem.A.shape, dual_ascent.newton_suits(problem)
    has_finish = semidefinite.suits(problem)
    limit = max(douglas_rachford.BEFORE_NEWTON, _ITERATIONS_PER_ROW * m) if has_finish else 0
    split = douglas_rachford.closest(problem, monitor, limit) if m < n else None
    yield split, douglas_rachford.TITLE
    if split is None and restated.has_uneven_columns(problem):
        yield restated.with_even_columns(problem, monitor, solver), "with even columns"
    if has_newton:
        yield dual_ascent.try_newton(problem, monitor), dual_ascent.NEWTON
    if has_finish:
        yield semidefinite.solve(problem, monitor), "an interior-point method"
    if split is None and (rows := independent_rows(problem)) is not None:
        found = douglas_rachford.closest(rows.problem(problem), monitor)
        yield found and found._replace(y=rows.dual(found.y)), f"{douglas_rachford.TITLE}, on independent rows"
    steps = monitor.max_iterations or (_NEWTON_STEPS if has_newton else _LBFGS_STEPS)
    if has_newton:
        yield dual_ascent.solve_by_newton(problem, monitor, steps), dual_ascent.NEWTON
    else:
        yield dual_ascent.solve_by_lbfgs(problem, monitor, steps if split else 0), dual_ascent.LBFGS
