"""Square and tall arrays. If their columns are independent, the constraints alone fix x."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.optimality import (
    EXACT_RESIDUAL,
    judged,
)
from bregflow.solvers.basis_pursuit.scaling import in_units, taken_as_balanced
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status


def suits(A: Matrix) -> bool:
    return bool(A.dense and A.shape[0] >= A.shape[1])


def solve(problem: Problem, monitor: Monitor, solver: Solver) -> Solution | None:
    """Factorize A = QR. If that does not fix x, a tall system is solved as Rx = Qᴴb and a square one left."""
    return in_units(partial(_solve, solver=solver), problem, monitor)


def _solve(problem: Problem, monitor: Monitor, solver: Solver) -> Solution | None:
    A, (m, n) = problem.A.toarray(), problem.A.shape
    Q, R = np.linalg.qr(A)
    if solution := _least_squares(problem, A, Q, R):
        return judged(
            problem, monitor, solution._replace(status=Status.INCONSISTENT if m > n else Status.STALLED)
        )
    if m == n:
        return None
    # Balancing R would blow up those of its rows that are only rounding.
    square = taken_as_balanced(Matrix(R)).counted_on(problem.A)
    solution = solver(replace(problem, A=square, b=Q.conj().T @ problem.b), monitor)
    status = Status.INCONSISTENT if solution.status is Status.CONVERGED else solution.status
    return judged(problem, monitor, solution._replace(y=Q @ solution.y, status=status))


def _least_squares(problem: Problem, A: Array, Q: Array, R: Array) -> Solution | None:
    """The least-squares solution of A = QR. None if the columns are dependent or a sign constraint binds."""
    diagonal = np.abs(R.diagonal())
    if diagonal.min() <= EXACT_RESIDUAL * diagonal.max():
        return None
    x = np.zeros(A.shape[1], problem.A.dtype)
    for _ in range(2):  # the second pass is iterative refinement
        x = x + solve_triangular(R, Q.conj().T @ (problem.b - A @ x), check_finite=False)
    x = _without_rounding(problem, A, x)
    if problem.traits.nonnegative and x.min() < 0:
        return None
    return Solution(x, Q @ solve_triangular(R, problem.weights * np.sign(x), trans="C", check_finite=False))


def _without_rounding(problem: Problem, A: Array, x: Array) -> Array:
    """Zero the smallest entries, if the others alone fit b as well."""
    kept = np.abs(x) > problem.tol * np.abs(x).max()
    if kept.all() or not kept.any():
        return x
    sparse = np.where(kept, x, 0)
    sparse[kept] += np.linalg.lstsq(A[:, kept], problem.b - A @ sparse)[0]
    as_good = length(problem.b - A @ sparse) <= length(problem.b - A @ x) + EXACT_RESIDUAL / 10 * problem.size
    return sparse if as_good else x
