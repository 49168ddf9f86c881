"""Choosing how to hold A, and scaling its rows and columns by powers of two, which rounds nothing."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from bregflow.arrays import Array
from bregflow.solvers.exact.systems import DenseSystem, OperatorSystem, SparseSystem, System
from bregflow.solvers.validation import check_finite

# Up to this many entries, a dense copy is quicker than sparse products or fast transforms.
_SMALL = 300_000
# Squared lengths of rows, or of columns, that differ by less than this do not slow the iteration.
_EVEN = 50
# Squared lengths in this range are safe in single precision.
_SAFE = (1e-6, 1e8)
_SWEEPS = 6


class Scaled(NamedTuple):
    """The system diag(rows)·A·diag(columns)."""

    system: System
    rows: Array | float = 1.0
    columns: Array | float = 1.0


def power_of_two(value: Any) -> Any:
    """The power of two just above each value; 1 for zero."""
    return np.ldexp(1.0, np.frexp(value)[1])


def scaled_system(A: Any, complex_: bool) -> Scaled:
    dtype = np.dtype(np.complex128 if complex_ else np.float64)
    if isinstance(A, np.ndarray):
        return _dense(A.astype(dtype, copy=False) if complex_ else A)
    m, n = A.shape
    if scipy.sparse.issparse(A):
        if m * n <= max(_SMALL, 5 * A.nnz):
            return _dense(A.toarray().astype(dtype, copy=False))
        A = scipy.sparse.csr_array(A, dtype=dtype)
        rows, columns = _balance(abs(A))
        balanced = scipy.sparse.diags_array(rows) @ A @ scipy.sparse.diags_array(columns)
        return Scaled(SparseSystem(balanced, dtype), rows, columns)
    system = OperatorSystem(A, dtype)
    if system.orthonormal_rows and m * n <= _SMALL:
        return densified(system)
    return Scaled(system)


def densified(system: OperatorSystem) -> Scaled:
    scaled = _dense(system.toarray())
    scaled.system.products, system.products = system.products, 0
    return scaled


def _dense(A: Array) -> Scaled:
    system = DenseSystem(A)
    if _is_even(system.by_row) and _is_even(system.by_column):
        return Scaled(system)
    check_finite(A, "A")  # NaN and infinity make the energies uneven
    rows, columns = _balance(np.abs(A).astype(float, copy=False))
    return Scaled(DenseSystem(A * rows[:, None] * columns), rows, columns)


def _is_even(energies: Array) -> bool:
    least, most = float(energies.min()), float(energies.max())
    return _SAFE[0] < least and most < min(_SAFE[1], _EVEN * least)


def _balance(sizes: Any) -> tuple[Array, Array]:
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
