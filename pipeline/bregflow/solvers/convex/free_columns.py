"""Basis pursuit without the columns that cost nothing, and on orthonormal rows.

The running sums that turn total variation into an ℓ1 norm make all the rows nearly parallel, and add a free
column. Pivoting is several times faster with both put right.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bregflow.arrays import Array
from bregflow.regularizers import L1
from bregflow.solvers.core.certificate import certify
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# A triangular factor counts as singular where its diagonal falls to this fraction of a column's length.
_DEPENDENT = 1e-6
# Data with more rounding than this is in single precision, whose tolerance the new rows would distort.
_DOUBLE = 1e-10


def solve(problem: Problem, monitor: Monitor, solver: Solver) -> Solution | None:
    """None unless A is a wide, real array of independent rows, and the answer is certified."""
    (m, n), b, free = problem.A.shape, problem.b, problem.weights == 0
    is_real_array = problem.A.dense and b.dtype.kind == "f" and problem.precision < _DOUBLE
    if not (problem.is_basis_pursuit and is_real_array and 0 < free.sum() < m < n):
        return None
    A = problem.A.toarray()
    if (rows := problem.A.remember("without free columns", lambda: _eliminated(A, free))) is None:
        return None
    M, inverse, reduced = rows
    if length(c := M @ b) <= _DEPENDENT * length(M) * problem.size / m**0.5:
        return None  # The free columns fit b, and leave only rounding.

    def to_x(z: Array) -> Array:
        x = problem.zero()
        x[~free] = z
        x[free] = inverse @ (b - A @ x)
        return x

    start = None if problem.start is None else problem.start[~free]
    J = L1(problem.weights[~free])
    small = replace(problem, A=reduced.counted_on(problem.A), b=c, regularizer=J, start=start, precision=0.0)
    with monitor.in_variables(to_x):
        found = solver(small, monitor)
    found = found._replace(x=to_x(found.x), y=found.y @ M)
    return found if monitor.spent or certify(problem, found.x, found.y).holds else None


def _eliminated(A: Array, free: Array) -> tuple[Array, Array, Matrix] | None:
    """M, which takes the free columns to zero; their pseudoinverse; and M times the others."""
    count, (Q, R) = free.sum(), linalg.qr(A[:, free], check_finite=False)
    B = Q[:, count:].T @ A[:, ~free]
    L, failed = linalg.lapack.dpotrf(B @ B.T, lower=True)
    if failed or min(L.diagonal().min(), np.abs(R.diagonal()).min()) <= _DEPENDENT * length(R):
        return None
    whiten = linalg.lapack.dtrtri(L, lower=True)[0]
    return whiten @ Q[:, count:].T, np.linalg.solve(R[:count], Q[:, :count].T), Matrix(whiten @ B)
