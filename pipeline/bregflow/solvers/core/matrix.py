"""A, as every solver sees it: with its products counted, and what is computed from it kept."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from bregflow.arrays import Array
from bregflow.operators import Operator, as_operator, operator_norm
from bregflow.operators.base import in_single_precision, multiply

if TYPE_CHECKING:
    from bregflow.solvers.core.single_precision import SingleCopy

Value = TypeVar("Value")

# Below this fraction of non-zeros, gathering their columns is cheaper than a full product.
_GATHER_BELOW = 0.15
# A certificate takes two products, too few to repay widening a whole single-precision matrix. So the first
# ones widen it in pieces of this many entries, which stay in cache.
_PIECEWISE_PRODUCTS, _PIECE = 2, 1 << 15
# Outside this range a sum of squares may have underflowed or overflowed.
_SAFE_SQUARES = (1e-280, 1e280)
# The most entries that a batch of vectors, or a matrix built from an operator, may hold: 128 MB.
MAX_ENTRIES = 1 << 24
# Transforms take a batch of this size several times faster than one that is far beyond the cache.
_BATCH_ENTRIES = 1 << 19


class Matrix(Operator):
    """Wraps `raw`, an array, a sparse array or an `Operator`, without copying it.

    A product is in the precision of its vector, however `raw` is stored. Single precision is faster, and is
    for stages that only guess. `dtype` makes a real matrix act on complex vectors.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def __init__(self, raw: Any, dtype: Any = np.float64) -> None:
        super().__init__(raw.shape, np.promote_types(raw.dtype, dtype))
        self.raw = raw
        self.dense = isinstance(raw, np.ndarray)
        self.orthonormal_rows = getattr(raw, "orthonormal_rows", False)
        self.products = 0
        self._parent: Matrix | None = None
        self._memory: dict[str, Any] = {}

    def counted_on(self, parent: "Matrix | None") -> "Matrix":
        """The same matrix with a count of its own, which adds to that of `parent`. Set-up stays shared."""
        twin = object.__new__(Matrix)
        twin.__dict__.update(self.__dict__, products=0, _parent=parent)
        return twin

    def for_vectors(self, dtype: np.dtype[Any]) -> "Matrix":
        """The same operator, known to act on vectors of this type."""
        return self if self.dtype == dtype else Matrix(self.raw, dtype).counted_on(self)

    def uncounted(self) -> "Matrix":
        """The same matrix for an onlooker, whose products change nothing for the solve."""
        return self.remember("uncounted", lambda: Matrix(self.raw, self.dtype))

    def remember(self, name: str, compute: Callable[[], Value]) -> Value:
        """`compute()`, which must depend on the matrix alone, the first time; the same value after."""
        if name not in self._memory:
            self._memory[name] = compute()
        value: Value = self._memory[name]
        return value

    def derived(self, name: str, compute: Callable[[], Any]) -> "Matrix":
        """A remembered matrix made from this one, whose products count here."""
        return self.remember(name, lambda: Matrix(compute())).counted_on(self)

    def count(self, products: int) -> None:
        """Record products, here and on the matrix that this one was derived from."""
        self.products += products
        if self._parent is not None:
            self._parent.count(products)

    def forward(self, x: Array) -> Array:
        self.count(x.size // self.shape[1])
        if not self.dense:
            return self._apply(self._for(x).forward, x)
        if x.dtype.char in "fF":
            return self.single_copy.forward(x)
        if x.ndim == 1 and np.count_nonzero(x) < _GATHER_BELOW * len(x):
            support = x.nonzero()[0]
            return np.asarray(self.columns(support) @ x[support])
        return _piecewise_product(self.raw, x) if self._stays_narrow(x) else multiply(self._wide, x)

    def backward(self, y: Array) -> Array:
        self.count(y.size // self.shape[0])
        if not self.dense:
            return self._apply(self._for(y).backward, y)
        if y.dtype.char in "fF":
            return self.single_copy.backward(y)
        narrow = self._stays_narrow(y)
        return (
            _piecewise_product(self.raw.T, y.conj()) if narrow else multiply(self._wide.T, y.conj())
        ).conj()

    def columns(self, indices: Array) -> Array:
        """A[:, indices], dense and in double precision. An operator pays one product for each."""
        if self.dense:
            # Gathering a row at a time is the quicker where rows are contiguous.
            raw = self.raw
            return double(raw.take(indices, axis=1) if raw.flags.c_contiguous else raw.T[indices].T)
        if sparse.issparse(self.raw):
            return np.asarray(self.by_columns[:, indices].toarray())
        m, n = self.shape
        batches = np.array_split(indices, 1 + len(indices) // max(_BATCH_ENTRIES // max(m, n), 2))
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

    @property
    def column_energy(self) -> float:
        """The mean of ‖aⱼ‖². For an operator it is estimated from one product."""
        if self.dense:
            return float(self.single_copy.column_energy)
        m, n = self.shape
        if self.orthonormal_rows:
            return m / n
        probe = np.random.default_rng(0).standard_normal
        return self.remember("column energy", lambda: length(self.backward(probe(m))) ** 2 / n)

    @property
    def by_columns(self) -> Any:
        """A sparse matrix in double precision, stored by columns."""
        return self.remember("by columns", lambda: sparse.csc_array(double(self.raw)))

    @property
    def cost(self) -> float:
        """The time of a product, roughly, as the length of a fast transform that takes as long."""
        entries = 0 if isinstance(self.raw, Operator) else self.raw.size
        return float(max(*self.shape, entries / (50 if self.dense else 10)))

    @property
    def column_lengths(self) -> Array:
        """‖aⱼ‖ for each column of a stored matrix."""
        norm = np.linalg.norm if self.dense else sparse_linalg.norm
        return self.remember("column lengths", lambda: np.asarray(norm(double(self.raw), axis=0)))

    @property
    def single_dtype(self) -> np.dtype[Any]:
        """The type to guess in. Of operators, only fast transforms gain from single precision."""
        return single_type(self.dtype) if self.dense or self.orthonormal_rows else self.dtype

    def single(self, vector: Array) -> Array:
        """The vector in `single_dtype`."""
        return vector.astype(self.single_dtype)

    @property
    def single_copy(self) -> "SingleCopy":
        """A dense matrix in single precision."""
        copy: SingleCopy | None = self._memory.get("single")
        if copy is None:
            from bregflow.solvers.core import single_precision  # Imports Numba.

            copy = self._memory["single"] = single_precision.SingleCopy(self.raw)
        return copy

    @property
    def _wide(self) -> Any:
        """A stored matrix in double precision."""
        return self.raw if self.raw.dtype.char in "dD" else self.remember("double", lambda: double(self.raw))

    @property
    def _operator(self) -> Operator:
        if isinstance(self.raw, Operator):
            return self.raw
        return self.remember("operator", lambda: as_operator(self._wide))

    def _for(self, vector: Array) -> Operator:
        """The operator for a vector of this precision."""
        if vector.dtype.char in "fF":
            return self.remember("single", lambda: in_single_precision(self._operator))
        return self._operator

    def _stays_narrow(self, vector: Array) -> bool:
        if self.raw.dtype.char in "dD" or vector.ndim > 1 or "double" in self._memory:
            return False
        taken = self._memory["piecewise"] = self._memory.get("piecewise", 0) + 1
        return bool(taken <= _PIECEWISE_PRODUCTS)

    def _apply(self, product: Callable[[Array], Array], vector: Array) -> Array:
        """An operator's product as a new, contiguous array in the vector's precision."""
        if vector.dtype.kind == "c" and self.raw.dtype.kind != "c":
            # A real operator need not know about complex vectors.
            image = product(vector.real.copy()) + 1j * product(vector.imag.copy())
        else:
            image = product(vector)
        dtype = np.result_type(image.dtype, vector.dtype)
        dtype = single_type(dtype) if vector.dtype.char in "fF" else dtype
        borrowed = not image.flags.writeable or np.may_share_memory(image, vector)
        return np.array(image, dtype, copy=borrowed or None, order="C")


def single_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The single-precision type of the same kind."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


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


def _piecewise_product(matrix: Array, vector: Array) -> Array:
    """matrix @ vector in double precision, piece by piece along the axis that is slowest in memory."""
    rows, columns = matrix.shape
    if matrix.flags.c_contiguous:
        size = max(1, _PIECE // columns)
        return np.concatenate([double(matrix[i : i + size]) @ vector for i in range(0, rows, size)])
    size = max(1, _PIECE // rows)
    pieces = (slice(j, j + size) for j in range(0, columns, size))
    return np.asarray(sum(double(matrix[:, piece]) @ vector[piece] for piece in pieces))
