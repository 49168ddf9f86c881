"""Choosing how to hold A, and scaling it, b and the weights by powers of two, which rounds nothing."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bregflow.arrays import Array
from bregflow.regularizers import L1
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution
from bregflow.solvers.core.threads import transform_threads
from bregflow.solvers.core.validation import check_finite

# Up to this many entries, a dense copy is quicker than sparse products or fast transforms.
_SMALL = 300_000
# Squared lengths of rows, or of columns, that differ by less than this do not slow the iteration.
_EVEN = 50
# Squared lengths in this range are safe in single precision.
_SAFE = (1e-6, 1e8)
_SWEEPS = 6
# Pivots keep two m × m arrays, so problems with more rows than this only iterate.
MAX_PIVOT_ROWS = 6000
# The rows up to which real pivots, and the complex interior-point method, are quick.
_QUICK_ROWS = {"f": 2000, "c": 600}

Stage = Callable[[Problem, Monitor], Solution | None]


class Balanced(NamedTuple):
    """The matrix diag(rows)·A·diag(columns)."""

    A: Matrix
    rows: Array | float = 1.0
    columns: Array | float = 1.0


def power_of_two(value: Any) -> Any:
    """The power of two just above each value; 1 for zero."""
    return np.ldexp(1.0, np.frexp(value)[1])


def balanced_matrix(problem: Problem) -> Balanced:
    """The matrix with even rows and columns, in the type of b. NaN or infinity raises `InputError`."""
    A = problem.A
    other = A.remember("balanced", lambda: _balanced(A, problem.b.dtype))
    return Balanced(A) if other is None else Balanced(other.A.counted_on(A), other.rows, other.columns)


def is_better_dense(A: Matrix) -> bool:
    """Whether a sparse matrix or a fast transform is so small that products with a dense copy are quicker."""
    small = max(_SMALL, 5 * A.raw.nnz) if sparse.issparse(A.raw) else _SMALL if A.orthonormal_rows else 0
    return bool(A.shape[0] * A.shape[1] <= small)


def default_iterations(A: Matrix) -> int:
    """Enough for iteration and then pivots, which number a few times m at worst."""
    return 20_000 + (30 * A.shape[0] if A.shape[0] <= MAX_PIVOT_ROWS else 0)


def affords_factorizing(problem: Problem) -> bool:
    """Whether an exact finish takes no more than about a minute, or the user has asked for its digits."""
    return problem.insists or len(problem.b) <= _QUICK_ROWS[problem.b.dtype.kind]


def taken_as_balanced(A: Matrix) -> Matrix:
    """A, marked so that it is not scaled."""
    A.remember("balanced", lambda: None)
    return A


def in_units(
    stage: Stage, problem: Problem, monitor: Monitor, matrix: Balanced | None = None
) -> Solution | None:
    """Run a stage on the balanced matrix, with b and the weights of order one, and convert back."""
    A, rows, columns = matrix or balanced_matrix(problem)
    n, b, J = A.shape[1], rows * problem.b, problem.regularizer
    if not b.any():
        return Solution(problem.zero(), np.zeros_like(b), algorithm="none, as b is zero")
    x_unit, y_unit = power_of_two(np.abs(b).max()), 1.0
    if problem.traits.weights is not None or np.ndim(columns):
        y_unit = _typical(weights := columns * problem.weights)
        J = L1(weights / y_unit, problem.traits.nonnegative)
    to_x = x_unit * columns
    monitor.allow(default_iterations(A))
    # Where b is out of reach, single precision may overflow. It only guesses, and what it guesses is checked.
    with (
        monitor.in_variables(to_x.__mul__),
        transform_threads(n),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        penalty = problem.penalty * y_unit / x_unit
        start = None if problem.start is None else problem.start / to_x
        found = stage(
            Problem(
                A,
                b / x_unit,
                J,
                problem.tol,
                None,
                penalty,
                problem.radius / x_unit,
                start=start,
                insists=problem.insists,
            ),
            monitor,
        )
    return found and found._replace(x=to_x * found.x, y=y_unit * rows * found.y)


def _typical(weights: Array) -> Any:
    largest = weights.max()
    return (largest or 1.0) if weights.min() == largest else np.median(weights[weights > 0])


def _balanced(A: Matrix, dtype: np.dtype[Any]) -> Balanced | None:
    """None if A will do as it is."""
    if A.dense or is_better_dense(A):
        held = A if A.dense and A.dtype == dtype else Matrix(A.toarray().astype(dtype, copy=False))
        if _is_even(held.single_copy.by_row) and _is_even(held.single_copy.by_column):
            return None if held is A else Balanced(held)
        check_finite(held.raw, "A")  # NaN and infinity make the energies uneven
        rows, columns = _sinkhorn(np.abs(held.raw).astype(float, copy=False))
        return Balanced(Matrix(held.raw * rows[:, None] * columns), rows, columns)
    if sparse.issparse(A.raw):
        raw = sparse.csr_array(A.raw, dtype=dtype)
        rows, columns = _sinkhorn(abs(raw))
        return Balanced(
            Matrix((sparse.diags_array(rows) @ raw @ sparse.diags_array(columns)).tocsc()), rows, columns
        )
    return None if A.dtype == dtype else Balanced(Matrix(A.raw, dtype))


def _is_even(energies: Array) -> bool:
    least, most = float(energies.min()), float(energies.max())
    return _SAFE[0] < least and most < min(_SAFE[1], _EVEN * least)


def _sinkhorn(sizes: Any) -> tuple[Array, Array]:
    """Sinkhorn's iteration on the squared entries: columns of about unit length, and equal rows."""
    m = sizes.shape[0]
    largest = power_of_two(sizes.max())
    squares = (sizes / largest) ** 2
    rows = np.ones(m)
    for _ in range(_SWEEPS):
        columns = _inverse(rows @ squares)
        rows = _inverse(squares @ columns)
        # Rows that hardly differ stay as they are, so that a least-squares answer keeps its meaning.
        rows = np.ones(m) if rows.max() < _EVEN * rows.min() else rows / rows.max()
    columns = _inverse(rows @ squares)
    return power_of_two(np.sqrt(rows)), power_of_two(np.sqrt(columns)) / 2 / largest


def _inverse(energies: Array) -> Array:
    """Empty rows and columns get the scale of a typical one."""
    filled = energies > 1e-290
    typical = np.median(energies[filled]) if filled.any() else 1.0
    return 1 / np.where(filled, energies, typical)
