"""The finish for problems too large to factorise: recentred linearized
Bregman iteration in double precision.
"""

import numpy as np

from bregflow.solvers.exact.completion import CROWDED, sparse_solution
from bregflow.solvers.exact.rounds import Bregman
from bregflow.solvers.exact.sparse_path import certify
from bregflow.solvers.exact.task import Pair, Task, norm

_ROUND = 200
_ALPHA_FACTOR = 3.0
# The iteration runs off to infinity, and b is out of reach, when its residual is this nearly orthogonal to A.
_ORTHOGONAL = 1e-7


def finish_by_proximal_steps(task: Task, start: Bregman) -> tuple[Pair, bool]:
    """The solution, or the last pair; and whether part of b is beyond every combination of the columns."""
    system = task.system
    bregman = Bregman(task, start.pair.y, start.alpha)
    pair, idle = start.pair, 0
    goal, refit_below = 1e-3, np.inf
    while task.remaining and idle < 3:
        taken = bregman.run(_ROUND, goal)
        idle = 0 if taken else idle + 1
        pair = bregman.pair
        residual = task.b - system.forward(pair.x)
        size = norm(residual) / task.size
        if size > task.tol and task.is_out_of_reach(residual, _ORTHOGONAL):
            return pair, True
        pressure = task.pressure(system.adjoint(pair.y))
        violation = float(((pressure - task.weights) / np.where(task.weights > 0, task.weights, 1)).max())
        if size <= task.tol and task.is_optimal(feasible := Pair(pair.x, pair.y / max(1 + violation, 1))):
            return feasible, False
        indices = np.flatnonzero(pair.x)
        if size < refit_below and len(indices) <= CROWDED * system.shape[0]:
            refit_below = size / 30
            fit = sparse_solution(task, indices)
            if fit is not None and (certified := certify(task, fit, pair.y)):
                return certified, False
        # A step moves x by α times the violation. Solve each a little more closely than it moves.
        goal = max(
            min(goal, bregman.alpha * violation / np.abs(pair.x).max(initial=1e-300)) / 4, task.tol / 100
        )
        bregman.move_on(_ALPHA_FACTOR if taken < _ROUND / 2 else 1.0)
    return pair, False
