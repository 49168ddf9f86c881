"""The lasso and basis pursuit denoising by name, so that a sweep can compare them. `auto` solves both.

Tibshirani (1996), "Regression shrinkage and selection via the lasso"; Chen, Donoho and Saunders (1998),
"Atomic decomposition by basis pursuit".
"""

import math
from dataclasses import dataclass, replace

from bregflow.errors import InputError
from bregflow.solvers.core.method import Method
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.core.validation import check_options, checked_number
from bregflow.solvers.methods.column_scale import column_length


@dataclass(frozen=True)
class _Denoising(Method):
    """`pose` turns the noise level into a penalty or a radius. Without any of these, Ax = b must hold."""

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        from bregflow.solvers import auto  # Imports Numba.

        if problem.noise_std and problem.allows_residual:
            raise InputError('noise_std="auto" would set the penalty or radius that is given; drop one')
        # A level that is chosen from the data arrives after the problem was posed.
        posed = self.pose(problem) if problem.noise_std else problem
        solution = auto.solve(posed, monitor)
        if problem.noise_std and solution.status is Status.CONVERGED:
            solution = solution._replace(status=Status.NOISE_LEVEL)
        title = self.title if posed.allows_residual else f"{self.title} in the limit of no noise"
        return solution._replace(algorithm=f"{title}: {solution.algorithm}")


@dataclass(frozen=True)
class Lasso(_Denoising):
    """min penalty·J(x) + ½‖Ax − b‖². Left out, the penalty is σ√(2·ln n) times the length of a column."""

    title = "the lasso"
    penalty: float | None = None

    def __post_init__(self) -> None:
        check_options(self, positive=["penalty"])

    def pose(self, problem: Problem) -> Problem:
        penalty, A = self.penalty or 0.0, problem.A
        if not penalty and problem.noise_std:
            if not problem.traits.is_l1 or problem.traits.weights is not None:
                raise InputError("noise_std sets the penalty only for plain ℓ1; give penalty, or use 'bpdn'")
            penalty = problem.noise_std * math.sqrt(2 * math.log(max(A.shape[1], 2))) * column_length(A)
        return replace(problem, penalty=float(penalty), noise_std=None)


@dataclass(frozen=True)
class Bpdn(_Denoising):
    """min J(x) subject to ‖Ax − b‖ ≤ radius. Left out, the radius is σ√m."""

    title = "basis pursuit denoising"
    radius: float | None = None

    def __post_init__(self) -> None:
        checked_number(0 if self.radius is None else self.radius, "radius", zero=True)

    @classmethod
    def can_solve(cls, problem: Problem) -> bool:
        return problem.data_term is None

    def pose(self, problem: Problem) -> Problem:
        radius = problem.noise_norm if self.radius is None else float(self.radius)
        return replace(problem, radius=radius, noise_std=None)
