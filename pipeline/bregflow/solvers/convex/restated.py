"""Problems that are easier in other variables or units."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bregflow.arrays import Array
from bregflow.operators import Operator, Product
from bregflow.regularizers import L1, GroupL1
from bregflow.solvers.convex import free_columns
from bregflow.solvers.core.certificate import certify, shortfall
from bregflow.solvers.core.gram import row_energy
from bregflow.solvers.core.matrix import double
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# A change that is not unitary makes A ill-conditioned, which only solvers with the matrix in hand shrug off.
_EXPLICIT_ENTRIES = 1 << 22
# Lengths that differ by less than this factor do not slow an iteration.
_UNEVEN = 8
# A sum of a row's entries is zero if it is within this many roundings of the largest such sum.
_ROUNDINGS = 30
# A smaller operator is written out soon enough, whatever its rows are.
_PROBED_ENTRIES = 300_000


def has_transform(problem: Problem) -> bool:
    """Whether J measures a transform of x."""
    return problem.traits.analysis is not None and (problem.data_term is None or bool(problem.penalty))


def in_sparse_variables(problem: Problem, monitor: Monitor, solver: Solver) -> Solution | None:
    """Solve for z, where x = Sz. None if there is no such S, or it would not help."""
    A, J, (m, n) = problem.A, problem.traits.analysis, problem.A.shape
    if J is None or (synthesis := J.synthesis()) is None:
        return None
    S, inverse, weights = synthesis
    if not S.orthonormal_rows:
        # Only a unitary S keeps ‖x‖², and the white prior that an estimate from noisy data starts with.
        if m * n > _EXPLICIT_ENTRIES or problem.alpha or problem.noise_std:
            return None
        A = A.explicit()

    def product() -> Array | Operator:
        if not A.dense:
            return Product(A.raw, S)
        B = np.ascontiguousarray(S.backward(A.toarray().conj()).conj())
        # Where A cannot see a free variable, such as the level, its rounding must not pass for a column.
        free, rounding = np.flatnonzero(weights == 0), max(problem.precision, np.finfo(float).eps)
        B[:, free] *= np.abs(B[:, free]).max(axis=0) > _ROUNDINGS * rounding * np.abs(B).max()
        return B

    start = None if problem.start is None else inverse(problem.start)
    changed = replace(
        problem, A=A.derived("in sparse variables", product), regularizer=L1(weights), start=start
    )
    with monitor.in_variables(S.forward):
        found = free_columns.solve(changed, monitor, solver) if not S.orthonormal_rows else None
        found = found or solver(changed, monitor)
    return found._replace(x=S.forward(found.x))


def has_uneven_columns(problem: Problem) -> bool:
    """Whether a stored matrix has columns of very different lengths, which weights on J could make up for."""
    if not problem.traits.separable or problem.alpha or isinstance(problem.A.raw, Operator):
        return False
    scales = _column_scales(problem)
    return bool(scales.max() > _UNEVEN * scales.min())


def with_even_columns(problem: Problem, monitor: Monitor, solver: Solver) -> Solution | None:
    """Solve for z, where x = scales·z makes each column or group about as long. None if that stalls."""
    raw, scales, J = problem.A.raw, _column_scales(problem), problem.traits
    weights = scales if J.weights is None else scales * J.weights
    even = (
        L1(weights, J.nonnegative)
        if J.labels is None
        else GroupL1(J.labels, weights, nonnegative=J.nonnegative)
    )
    scales = scales if J.labels is None else scales[J.labels]
    A = problem.A.derived(
        "even columns", lambda: raw * scales if problem.A.dense else raw @ sparse.diags_array(scales)
    )
    start = None if problem.start is None else problem.start / scales
    with monitor.in_variables(scales.__mul__):
        found = solver(replace(problem, A=A, regularizer=even, start=start), monitor)
    found = found._replace(x=scales * found.x)
    if found.status is Status.CONVERGED:
        # What J ignores must vanish against the user's weights, which may ask for more.
        return found if shortfall(problem, certify(problem, found.x, found.y)) <= problem.tol else None
    return None if found.status is Status.STALLED else found


def _column_scales(problem: Problem) -> Array:
    """For each entry or group, the power of two that brings its longest column to about unit length."""
    lengths, labels = problem.A.column_lengths, problem.traits.labels
    if labels is not None:
        lengths, each = np.zeros(labels.max() + 1), lengths
        np.maximum.at(lengths, labels, each)
    return np.ldexp(1.0, -np.frexp(np.where(lengths > 0, lengths, lengths.max()))[1])


def has_orthogonal_rows(problem: Problem) -> bool:
    """Whether a large operator has AAᴴ = c·I without saying so, as a user's own partial transform does."""
    A, (m, n) = problem.A, problem.A.shape
    unknown = isinstance(A.raw, Operator) and not A.orthonormal_rows and problem.data_term is None
    return unknown and m <= n and m * n > _PROBED_ENTRIES and bool(row_energy(A))


def with_orthonormal_rows(problem: Problem, monitor: Monitor, solver: Solver) -> Solution:
    """Divide A and b by the length of a row."""
    size = (row_energy(problem.A) or 1.0) ** 0.5
    A = problem.A.derived("orthonormal rows", lambda: _Normalized(problem.A.raw, 1 / size))
    scaled = replace(
        problem, A=A, b=problem.b / size, penalty=problem.penalty / size**2, radius=problem.radius / size
    )
    found = solver(replace(scaled, noise_std=problem.noise_std and problem.noise_std / size), monitor)
    return found._replace(y=found.y / size)


class _Normalized(Operator):
    """The multiple of an operator that has orthonormal rows. The operator is only given double precision."""

    orthonormal_rows = True

    def __init__(self, original: Operator, factor: float) -> None:
        super().__init__(original.shape, original.dtype)
        self.original, self.factor = original, np.float64(factor)

    def forward(self, x: Array) -> Array:
        return self.factor * self.original.forward(double(x))

    def backward(self, y: Array) -> Array:
        return self.original.backward(self.factor * y)
