"""The exact finish for real problems: Bregman iteration, with each subproblem solved by active-set pivots.

A step solves min Σ wⱼ|xⱼ| + ‖Ax − b − εy‖²/(2ε) and replaces y by that problem's dual vector. For a linear
programme finitely many steps are exact (Yin, Osher, Goldfarb and Darbon 2008, "Bregman iterative algorithms
for ℓ1-minimization with applications to compressed sensing").
"""

from dataclasses import replace

import numpy as np

from bregflow.solvers.basis_pursuit.active_set import SLACK, ActiveSet
from bregflow.solvers.basis_pursuit.linearized_bregman import LinearizedBregman
from bregflow.solvers.basis_pursuit.optimality import (
    EXACT_RESIDUAL,
    duality_gap,
    is_optimal,
    is_out_of_reach,
    judged,
)
from bregflow.solvers.basis_pursuit.scaling import MAX_PIVOT_ROWS
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The first ε, as a fraction of ‖b‖/‖y‖, the factor between steps, and their number: the last ε is below
# rounding.
_FIRST_FRACTION = 1e-3
_FRACTION_FACTOR = 1e-2
_STEPS = 10
# b is outside the range of A when the residual's cosine with every column is below this.
_ORTHOGONAL = 1e-13
# Rounds of linearized Bregman that come near the optimal vertex first: their number and iterations per row.
_APPROACH_ROUNDS, _APPROACH_PER_ROW = 3, 0.1


def suits(A: Matrix) -> bool:
    return A.dtype.kind == "f" and A.shape[0] <= MAX_PIVOT_ROWS


def finish(problem: Problem, monitor: Monitor, bregman: LinearizedBregman) -> Solution:
    """Iterate a little further first: an iteration is much cheaper than a pivot, and saves about one."""
    for _ in range(_APPROACH_ROUNDS):
        bregman.move_on(1.0)
        bregman.run(int(_APPROACH_PER_ROW * len(problem.b)) + 5, 1e-4)
    start = Solution(problem.zero(), np.zeros_like(problem.b)) if bregman.has_run_off() else bregman.solution
    return judged(
        problem, monitor, pivot_from(problem, monitor, start)._replace(algorithm="active-set pivots")
    )


def pivot_from(problem: Problem, monitor: Monitor, start: Solution) -> Solution:
    """The best vertex found. Its status is `inconsistent` if part of b is out of reach."""
    active_set, b, y = ActiveSet(problem, monitor, start), problem.b, start.y
    first = epsilon = _FIRST_FRACTION * length(b) / max(length(y), problem.A.column_energy**-0.5)
    active_set.x /= epsilon
    best, smallest, unreachable = start, np.inf, False
    for _ in range(2 * _STEPS):
        y = active_set.minimise(y, b, epsilon)
        x, outside = active_set.least_squares(b)
        residual = length(b - problem.A.forward(x))
        monitor.record(x, residual / problem.size)
        error = max(
            residual / problem.size, duality_gap(replace(problem, b=b), x, y) * EXACT_RESIDUAL / SLACK
        )
        stuck = error > smallest / 2
        if error < smallest:
            best, smallest = Solution(x, y), error
        if error <= EXACT_RESIDUAL or not monitor.remaining:
            break
        factor = _FRACTION_FACTOR
        if (
            not unreachable
            and length(outside) > residual / 2
            and is_out_of_reach(problem, outside, _ORTHOGONAL)
        ):
            # Go on with the part of b that can be reached, so that y stays finite.
            b, y, smallest, unreachable, factor = b - outside, start.y, np.inf, True, first / epsilon
        elif epsilon < first * _FRACTION_FACTOR**_STEPS or (stuck and is_optimal(problem, best)):
            break
        epsilon *= factor
        active_set.x /= factor
    return best._replace(status=Status.INCONSISTENT if unreachable else Status.STALLED)
