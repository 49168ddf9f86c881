"""Analysis problems that are weighted ℓ1 problems in other variables. Both have the same dual vector."""

from dataclasses import replace

import numpy as np

from bregflow.arrays import Array
from bregflow.operators import Operator, Product
from bregflow.regularizers import L1
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# A change that is not unitary makes A ill-conditioned, which only solvers with the matrix in hand shrug off.
_EXPLICIT_ENTRIES = 1 << 22


def suits(problem: Problem) -> bool:
    """Whether J measures a transform of x."""
    return problem.traits.analysis is not None and (problem.data_term is None or bool(problem.penalty))


def solve(problem: Problem, monitor: Monitor, solver: Solver) -> Solution | None:
    """Solve for z, where x = Sz. None if there is no such S, or it would not help."""
    A, J, (m, n) = problem.A, problem.traits.analysis, problem.A.shape
    if J is None or (synthesis := J.synthesis()) is None:
        return None
    S, weights = synthesis
    if not S.orthonormal_rows:
        # Only a unitary S keeps ‖x‖², and the white prior that an estimate from noisy data starts with.
        if m * n > _EXPLICIT_ENTRIES or problem.alpha or problem.noise_std:
            return None
        A = A.explicit()

    def product() -> Array | Operator:
        return np.ascontiguousarray(S.backward(A.toarray().conj()).conj()) if A.dense else Product(A.raw, S)

    with monitor.in_variables(S.forward):
        found = solver(
            replace(problem, A=A.derived("in sparse variables", product), regularizer=L1(weights)), monitor
        )
    return found._replace(x=S.forward(found.x))
