"""A, as the solvers see it: in double precision, with its products counted."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from scipy import linalg, sparse

from bregflow.arrays import Array
from bregflow.operators import Operator, as_operator, operator_norm

Value = TypeVar("Value")

# Below this share of non-zeros, gathering their columns is cheaper than a full product.
_GATHER_BELOW = 0.15
# A single-precision matrix is widened in pieces of this many entries, which stay in cache.
_PIECE = 1 << 15
# Outside this range a sum of squares may have underflowed or overflowed.
_SAFE_SQUARES = (1e-280, 1e280)
# The most entries that a batch of vectors, or a matrix built from an operator, may hold: 128 MB.
MAX_ENTRIES = 1 << 24


class Matrix(Operator):
    """Wraps `raw`, an array, a sparse array or an `Operator`, without copying it."""

    def __init__(self, raw: Any, parent: "Matrix | None" = None) -> None:
        super().__init__(raw.shape, np.promote_types(raw.dtype, np.float64))
        self.raw = raw
        self.dense = isinstance(raw, np.ndarray)
        self.orthonormal_rows = getattr(raw, "orthonormal_rows", False)
        self.products = 0
        self._parent = parent
        self._memory: dict[str, Any] = {}

    def fresh(self) -> "Matrix":
        """The same matrix with a count of its own, for another right-hand side. Set-up stays shared."""
        twin = Matrix(self.raw)
        twin._memory = self._memory
        return twin

    def remember(self, name: str, compute: Callable[[], Value]) -> Value:
        """`compute()`, which must depend on the matrix alone, the first time; the same value after."""
        if name not in self._memory:
            self._memory[name] = compute()
        return cast(Value, self._memory[name])

    def derived(self, name: str, compute: Callable[[], Any]) -> "Matrix":
        """A remembered matrix made from this one, whose products count here."""
        twin = self.remember(name, lambda: Matrix(compute())).fresh()
        twin._parent = self
        return twin

    def count(self, products: int) -> None:
        """Record products, here and on the matrix that this one was derived from."""
        self.products += products
        if self._parent is not None:
            self._parent.count(products)

    def forward(self, x: Array) -> Array:
        self.count(x.size // self.shape[1])
        if self.dense and x.ndim == 1 and len(support := x.nonzero()[0]) < _GATHER_BELOW * len(x):
            return np.asarray(self.columns(support) @ double(x[support]))
        return double(self._double.forward(double(x)))

    def backward(self, y: Array) -> Array:
        self.count(y.size // self.shape[0])
        return double(self._double.backward(double(y)))

    def once(self, vector: Array, adjoint: bool = False) -> Array:
        """One product, for which widening a whole single-precision matrix would not pay."""
        if not self.dense or self.raw.dtype == self.dtype:
            return self.backward(vector) if adjoint else self.forward(vector)
        self.count(1)
        if adjoint:
            return _widened_product(self.raw.T, vector.conj()).conj()
        support = vector.nonzero()[0]
        return _widened_product(self.raw[:, support], double(vector[support]))

    def columns(self, indices: Array) -> Array:
        """A[:, indices], dense. An operator pays one product for each."""
        if self.dense:
            # Gathering a row at a time is the quicker where rows are contiguous.
            return double(
                self.raw.take(indices, axis=1) if self.raw.flags.c_contiguous else self.raw[:, indices]
            )
        if sparse.issparse(self.raw):
            return double(
                self.remember("by columns", lambda: sparse.csc_array(self.raw))[:, indices].toarray()
            )
        m, n = self.shape
        batches = np.array_split(indices, 1 + len(indices) * max(m, n) // MAX_ENTRIES)
        return np.concatenate([self.forward(1.0 * (batch[:, None] == np.arange(n))) for batch in batches]).T

    def toarray(self) -> Array:
        if self.dense:
            return double(self.raw)
        return double(self.raw.toarray()) if sparse.issparse(self.raw) else super().toarray()

    def explicit(self, max_entries: int = MAX_ENTRIES) -> "Matrix":
        """The same matrix as an array, unless that would exceed `max_entries`."""
        m, n = self.shape
        return self if self.dense or m * n > max_entries else self.derived("explicit", self.toarray)

    @property
    def norm(self) -> float:
        """‖A‖₂."""
        return self.remember("norm", lambda: operator_norm(self))

    @cached_property
    def _double(self) -> Operator:
        if isinstance(self.raw, Operator):
            return self.raw
        return self.remember("double", lambda: as_operator(self.raw.astype(self.dtype, copy=False)))


def double(x: Array) -> Array:
    """x in double precision, copied only if it is not."""
    return x.astype(np.promote_types(x.dtype, np.float64), copy=False)


def inner(u: Array, v: Array) -> float:
    """Re⟨u, v⟩."""
    return float(np.vdot(u, v).real)


def length(v: Array) -> float:
    """‖v‖₂, at a third of the call overhead of `np.linalg.norm`."""
    square = float(np.vdot(v, v).real)
    if _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1]:
        return math.sqrt(square)
    return float(linalg.norm(v.ravel(), check_finite=False))


def _widened_product(matrix: Array, vector: Array) -> Array:
    """matrix @ vector in double precision, piece by piece along the axis that is slowest in memory."""
    rows, columns = matrix.shape
    if matrix.size <= _PIECE:
        return np.asarray(double(matrix) @ vector)
    if matrix.flags.c_contiguous:
        size = max(1, _PIECE // columns)
        return np.concatenate([double(matrix[i : i + size]) @ vector for i in range(0, rows, size)])
    size = max(1, _PIECE // rows)
    pieces = (slice(j, j + size) for j in range(0, columns, size))
    return np.asarray(sum(double(matrix[:, piece]) @ vector[piece] for piece in pieces))
