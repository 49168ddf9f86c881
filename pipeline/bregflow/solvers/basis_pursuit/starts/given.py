"""The user's own start: its support is refined until it fits b, and a dual vector is sought for it."""

import numpy as np

from bregflow.solvers.basis_pursuit.dual_search import with_dual_vector
from bregflow.solvers.basis_pursuit.scaling import in_units
from bregflow.solvers.basis_pursuit.support_refinement import CROWDED, sparse_solution
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# Entries below this fraction of the largest are left for the refinement to find.
_NEGLIGIBLE = 1e-6


def suits(problem: Problem) -> bool:
    return problem.is_basis_pursuit and problem.start is not None


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """The optimum, if it is sparse and near the start."""
    return in_units(_solve, problem, monitor)


def _solve(problem: Problem, monitor: Monitor) -> Solution | None:
    sizes = np.abs(problem.first_guess())
    indices = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
    if len(indices) > (most := int(CROWDED * len(problem.b))):
        indices = np.argsort(-sizes)[: most // 2]
    if not problem.A.column_energy or (fit := sparse_solution(problem, indices)) is None:
        return None
    monitor.step(problem.first_guess())
    return with_dual_vector(problem, monitor, fit.support, fit.values, None)
