"""Ax = b, the lasso and BPDN for any J with an exact prox, by Douglas–Rachford splitting.

An iteration is one prox of J and one of the data term (Lions and Mercier 1979). Once the support or the
rank has settled it is nearly a linear map, on which Anderson's acceleration works like GMRES.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.convex.anderson import Anderson
from bregflow.solvers.convex.dual_ascent import newton_suits
from bregflow.solvers.convex.projection import Projection, Relaxed, projection, relaxed
from bregflow.solvers.convex.stopping import SPLITTING_LIMIT, stopping_test
from bregflow.solvers.core.certificate import MARGIN
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

TITLE = "accelerated Douglas–Rachford splitting"
# Fitted on blocks and low rank on both sides of the transition, where halving or doubling any one changes
# the iterations by a tenth or less. The first step is this fraction of a typical entry of x.
_FIRST_STEP = 0.3
# The step is reviewed after this many iterations, and a fifth of all so far.
_ROUND = 30
# Unless a round has cut the residual to this fraction, the step then goes this share of the way, in
# logarithms, to this multiple of how far x has moved against v.
_BRISK, _DAMPING, _FOLLOW = 0.03, 0.8, 0.5
# A change restarts the acceleration, so it is made only within these factors.
_LEAST_CHANGE, _MOST_CHANGE = 1.5, 8.0
# Every so many iterations the projection is refreshed, if its rounding may be this fraction of the residual.
_REFRESH_EVERY, _REFRESH = 8, 0.5
_CHECK_EVERY = 100
# Given up when the gap has not halved in this many iterations, and as many again as came before them.
# A completion that was certified in the end has stood still for 4,800.
_PATIENCE = 5000
# Where Newton's method can take over, it does after this many, which take about as long as it will.
BEFORE_NEWTON = 1500
# With a residual, Newton's method was the quicker on wider matrices, and on a lasso of more rows.
_WIDE, _FEW_ROWS = 8, 300


class Iterate(NamedTuple):
    x: Array
    """The prox, which has exact zeros."""
    g: Array
    """x + g fits b."""
    distance: float
    """‖g‖."""
    step: float
    """The projection's y is this multiple of the dual vector."""


def suits(problem: Problem) -> bool:
    """For the lasso and BPDN. The ℓ1 norm has better means: its edges make splitting slow to finish."""
    m, n = problem.A.shape
    if problem.traits.is_l1 or problem.alpha or not problem.allows_residual:
        return False
    return not newton_suits(problem) or (n <= _WIDE * m and bool(problem.radius or m <= _FEW_ROWS))


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """None if there is no quick projection, or the iteration stops gaining."""
    found = closest(problem, monitor, BEFORE_NEWTON if newton_suits(problem) else 0)
    return None if found is None or found.status is Status.STALLED else found


def closest(problem: Problem, monitor: Monitor, limit: int = 0) -> Solution | None:
    """The checked iterate with the least gap. None if there is no quick projection.

    `limit` is for a caller that has other means.
    """
    onto = relaxed(problem) if problem.allows_residual else projection(problem.A, problem.b)
    if onto is None or not onto.w.any():
        return None
    monitor.attempt(limit or monitor.max_iterations or SPLITTING_LIMIT)
    goal, best, mark, gained = MARGIN * problem.tol * length(onto.w), None, np.inf, 0
    for count, (x, _, distance, step) in enumerate(iterates(problem, onto), start=1):
        if distance <= goal or count % _CHECK_EVERY == 0 or monitor.remaining <= 1:
            least, y = monitor.gap, onto.y / step
            status = stopping_test(problem, monitor, x, y, check=True)
            best = Solution(x, y) if monitor.gap < least else best
            # The residual also falls when only the step does, so it is the gap that shows progress.
            mark, gained = (monitor.gap, count) if monitor.gap < mark / 2 else (mark, gained)
            # The gap falls in proportion to the residual.
            goal = min(goal, 0.8 * distance * MARGIN * problem.tol / max(monitor.gap, MARGIN * problem.tol))
        else:
            status = monitor.step(x)
        if status is not None or count > 2 * gained + _PATIENCE or not distance < np.inf:
            break
    if status is not Status.CONVERGED:
        status = Status.MAX_ITERATIONS if monitor.spent else Status.STALLED
    return (best or Solution(x, onto.y / step))._replace(status=status)


def iterates(problem: Problem, onto: Projection | Relaxed) -> Iterator[Iterate]:
    """The fixed point is z = x + step·v, where v = Aᴴy is a subgradient of J at x."""
    J, (m, n) = problem.regularizer, problem.A.shape
    z = onto.w.copy() if problem.start is None else problem.start
    step, anderson = _FIRST_STEP * problem.dual_size(onto.w * (n / m)), Anderson(z)
    distance, due, mark = np.inf, _ROUND // 3, None
    for count in itertools.count(1):
        x = np.asarray(J.prox(z, step), z.dtype)
        shift = x - z
        onto.follow(x + shift, step)
        if count % _REFRESH_EVERY == 0 and onto.rounding > _REFRESH * distance:
            anderson.shift(onto.refresh())
        g = shift + onto.w
        yield Iterate(x, g, distance := length(g), step)
        if count >= due:
            v, due = shift / -step, count + _ROUND + count // 5
            before, mark = mark, (x, v, distance)
            if before is not None and distance > _BRISK * before[2]:
                change = (
                    _FOLLOW * length(x - before[0]) / (step * length(v - before[1]) or np.inf)
                ) ** _DAMPING
                if not 1 / _LEAST_CHANGE < change < _LEAST_CHANGE:
                    step *= min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE)
                    z = x + step * v
                    anderson.forget()
                    continue
        z = anderson.next(z, g)
