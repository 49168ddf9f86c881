"""The prox of the data term, at a point that moves a little at a time."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.convex.dual import default_alpha
from bregflow.solvers.core.gram import Gram, data_prox, gram
from bregflow.solvers.core.lifting import Columnwise
from bregflow.solvers.core.matrix import Matrix, length, single_type
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.vector_kernels import add_product, correlate

# An operator of up to this many entries is written out in less time than its iterations would take.
_EXPLICIT_ENTRIES = 1 << 22
# The relative error of a projection in single precision, which orthonormalized rows must not exceed.
_ROUNDING = 1e-5
# Changes to an x beyond this length, or its inverse, could leave the range of single precision.
_EXTREME = 1e15
# So many rows are still in the cache for their second product.
_BAND = 16
# Against the default α: a step of the size of x.
_FIRST_STEP = 0.01


class _Rows(NamedTuple):
    """Q = MA has orthonormal rows, to the precision that it is stored in."""

    Q: Array
    M: Array


class Projection:
    """Follows a point u with the w = Aᴴy that makes A(u + w) = b.

    Only changes go through the products, which can therefore be in single precision. `refresh` removes the
    rounding that has gathered.
    """

    def __init__(self, A: Matrix, b: Array, rows: _Rows | None) -> None:
        self._A, self._b, self._rows = A, b, rows
        self._dtype = A.for_vectors(b.dtype).single_dtype if rows is None else rows.Q.dtype
        self._u, self.w = np.zeros((2, A.shape[1]), b.dtype)
        self._y, self._pending = np.zeros_like(b), np.zeros_like(b)
        self._Q = b[:0] if rows is None else rows.Q
        self._is_plain = self._Q.shape == A.shape and self._dtype == np.float32
        self.rounding = 0.0
        """A generous estimate of the error in w."""
        self._correct(b)

    def follow(self, u: Array, step: float) -> None:
        last, self._u = self._u, u
        if self._is_plain:
            self._A.count(2)
            self.rounding += _ROUNDING * _follow(self._Q, last, u, self._pending, self.w)
            return
        change = (last - u).astype(self._dtype)
        self.rounding += _ROUNDING * length(change)
        if self._rows is None:
            self._add(self._A.forward(change))
        else:
            self._A.count(1)
            self._add(_times(self._rows.Q, change))

    def refresh(self) -> Array:
        """Return the change in w."""
        y, before, self.rounding = self.y, self.w, 0.0
        self._y, self._pending, self.w = y, np.zeros_like(y), self._A.backward(y)
        self._correct(self._b - self._A.forward(self._u + self.w))
        return self.w - before

    @property
    def y(self) -> Array:
        return self._y + (self._pending if self._rows is None else _adjoint(self._rows.M, self._pending))

    def _correct(self, residual: Array) -> None:
        self._add((residual if self._rows is None else _times(self._rows.M, residual)).astype(self._dtype))

    def _add(self, q: Array) -> None:
        self._pending += q
        if self._rows is None:
            self.w += self._A.backward(q)
        else:
            self._A.count(1)
            self.w += _adjoint(self._rows.Q, q)


class Relaxed:
    """The same where a residual is allowed, through the eigenvectors of AAᴴ and in double precision."""

    rounding = 0.0

    def __init__(self, problem: Problem, spectrum: Gram, step: float) -> None:
        self._problem, self._spectrum = problem, spectrum
        self.follow(problem.zero(), step)

    def follow(self, u: Array, step: float) -> None:
        problem, A = self._problem, self._problem.A
        self.y = step * data_prox(
            self._spectrum, problem.b - A.forward(u), step, problem.penalty, problem.radius
        )
        self.w = A.backward(self.y)

    def refresh(self) -> Array:
        return np.zeros_like(self.w)


def relaxed(problem: Problem) -> Relaxed | None:
    """None if A is too large to decompose."""
    spectrum = gram(problem.A)
    return None if spectrum is None else Relaxed(problem, spectrum, _FIRST_STEP * default_alpha(problem))


def projection(A: Matrix, b: Array) -> Projection | None:
    """None if the rows of A are nearly dependent, or A is a large operator and they are not orthonormal."""
    rows = None if A.orthonormal_rows else A.remember(f"{b.dtype} rows", lambda: _orthonormalized(A, b.dtype))
    if not (rows or A.orthonormal_rows):
        return None
    size = length(b if rows is None else _times(rows.M, b))
    return Projection(A, b, rows) if 1 / _EXTREME < size < _EXTREME else None


def _orthonormalized(A: Matrix, dtype: np.dtype[Any]) -> _Rows | None:
    """By Cholesky's factor of AAᴴ, in single precision if that will do."""
    A = (A.raw.factor if isinstance(A.raw, Columnwise) else A).explicit(_EXPLICIT_ENTRIES)
    if not A.dense:
        return None
    parts = np.ascontiguousarray(A.toarray()).view(np.float64)
    lengths = np.sqrt(np.einsum("ij,ij->i", parts, parts))[:, None]
    if not 0 < lengths.min() <= lengths.max() < np.inf:
        return None
    for precision in single_type(dtype), dtype:
        B = np.multiply(A.raw, 1 / lengths, out=np.empty(A.shape, precision))
        potrf, trtri = get_lapack_funcs(("potrf", "trtri"), dtype=precision)
        factor, failed = potrf((B.conj() @ B.T).T, lower=True, overwrite_a=True)
        if failed:
            continue
        inverse, trmm = (
            trtri(factor, lower=True, overwrite_c=True)[0],
            get_blas_funcs("trmm", dtype=precision),
        )
        Q = trmm(1.0, inverse, B.T, side=1, lower=True, trans_a=1, overwrite_b=True).T
        probe = np.cos(np.arange(len(Q)) ** 2).astype(precision)
        if length(Q @ _adjoint(Q, probe) - probe) <= _ROUNDING * length(probe):
            return _Rows(Q, inverse / lengths.T)
    return None


@kernel
def _follow(Q: Array, last: Array, u: Array, pending: Array, w: Array) -> float:
    """`Projection.follow` for a real array, a band of rows at a time. Return the length of the change."""
    change, back, q = (last - u).astype(Q.dtype), np.zeros(u.size, Q.dtype), np.empty(len(Q), Q.dtype)
    for top in range(0, len(Q), _BAND):
        correlate(Q[top : top + _BAND], change, q[top : top + _BAND])
        add_product(Q[top : top + _BAND], q[top : top + _BAND], back)
    pending += q
    w += back
    return float(np.sqrt(np.sum((last - u) ** 2)))


def _times(matrix: Array, v: Array) -> Array:
    """v may hold several right-hand sides, flattened row by row."""
    return np.asarray(matrix @ v.reshape(matrix.shape[1], -1)).ravel()


def _adjoint(matrix: Array, v: Array) -> Array:
    return _times(matrix.T, v.conj()).conj()
