"""The base of every operator, with its adjoint and products."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from bregflow.arrays import Array
from bregflow.errors import InputError

# glibc hands freed memory back to the system, and faults it in again for the next product, until it has once
# freed a block far larger than those (mallopt(3), M_MMAP_THRESHOLD). That cost a third of a solve of 50,000
# unknowns. This block is never touched, so it takes no memory.
np.empty(1 << 24, np.uint8)


class Operator(LinearOperator):  # type: ignore[misc]
    """A matrix-free linear map: a SciPy `LinearOperator` that knows whether its rows are orthonormal.

    A subclass defines `forward` and `backward`. Both act on the last axis of an array of any dimension, so a
    batch costs one call, and both keep single precision single.

    Args:
        shape: (m, n).
        dtype: The type of its entries.

    Examples:
        >>> class Reverse(operators.Operator):
        ...     orthonormal_rows = True
        ...
        ...     def forward(self, x):
        ...         return x[..., ::-1].copy()
        ...
        ...     backward = forward
        >>> operators.adjoint_test(Reverse((5, 5)))
        True
    """

    orthonormal_rows: bool = False
    """Whether AAᴴ = I. Solvers then know the norm, and project onto Ax = b without a linear solve."""

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike = np.float64) -> None:
        super().__init__(np.dtype(dtype), shape)

    def forward(self, x: Array) -> Array:
        """Ax, from shape (..., n) to (..., m)."""
        raise NotImplementedError

    def backward(self, y: Array) -> Array:
        """Aᴴy, from shape (..., m) to (..., n)."""
        raise NotImplementedError

    def for_real_vectors(self) -> "Operator":
        """An operator that agrees with this one on real x, and in the real part of Aᴴy. It may be faster."""
        return self

    def toarray(self) -> Array:
        """The dense matrix."""
        m, n = self.shape
        return self.backward(np.eye(m)).conj() if m < n else self.forward(np.eye(n)).T

    def dot(self, x: Any) -> Any:
        return Product(self, x) if _is_operator(x) else super().dot(x)

    def _matvec(self, x: Array) -> Array:
        return self.forward(_inexact(x).ravel())

    def _rmatvec(self, y: Array) -> Array:
        return self.backward(_inexact(y).ravel())

    def _matmat(self, X: Array) -> Array:
        return self.forward(_inexact(X).T).T

    def _rmatmat(self, Y: Array) -> Array:
        return self.backward(_inexact(Y).T).T

    def _adjoint(self) -> "Operator":
        return _Adjoint(self)

    def _transpose(self) -> LinearOperator:
        return super()._transpose() if self.dtype.kind == "c" else self._adjoint()


class Product(Operator):
    """The product of operators or matrices, applied from right to left. `A @ B` builds it too.

    Args:
        factors: Operators or matrices. `A @ array` would multiply an array out.

    Examples:
        >>> operators.Product(np.ones((2, 4)), operators.PartialDCT(4).H).shape
        (2, 4)
    """

    def __init__(self, *factors: Any) -> None:
        if not factors:
            raise InputError("a product needs at least one factor")
        self.factors = [as_operator(factor) for factor in factors]
        for left, right in zip(self.factors, self.factors[1:], strict=False):
            if left.shape[1] != right.shape[0]:
                raise InputError(
                    f"cannot multiply shapes {left.shape} and {right.shape}: the inner sizes must be equal"
                )
        shape = (self.factors[0].shape[0], self.factors[-1].shape[1])
        super().__init__(shape, np.result_type(*(factor.dtype for factor in self.factors)))
        self.orthonormal_rows = all(factor.orthonormal_rows for factor in self.factors)

    def forward(self, x: Array) -> Array:
        for factor in reversed(self.factors):
            x = factor.forward(x)
        return x

    def backward(self, y: Array) -> Array:
        for factor in self.factors:
            y = factor.backward(y)
        return y


class _Adjoint(Operator):
    def __init__(self, original: Operator) -> None:
        m, n = original.shape
        super().__init__((n, m), original.dtype)
        self.original = original
        self.orthonormal_rows = original.orthonormal_rows and m == n

    def forward(self, x: Array) -> Array:
        return self.original.backward(x)

    def backward(self, y: Array) -> Array:
        return self.original.forward(y)

    def _adjoint(self) -> Operator:
        return self.original


class Multiple(Operator):
    """An operator times a real number."""

    def __init__(self, original: Operator, factor: float) -> None:
        super().__init__(original.shape, original.dtype)
        self.original, self.factor = original, factor

    def forward(self, x: Array) -> Array:
        return self.factor * self.original.forward(x)

    def backward(self, y: Array) -> Array:
        return self.original.backward(self.factor * y)


class _Explicit(Operator):
    """A dense or sparse matrix."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape, np.result_type(matrix.dtype, np.float32))
        self.matrix = matrix

    def forward(self, x: Array) -> Array:
        return multiply(self.matrix, x)

    def backward(self, y: Array) -> Array:
        return multiply(self.matrix.T, y.conj()).conj()


class Foreign(Operator):
    """Another library's operator, of which only `matvec` and `rmatvec` are trusted."""

    def __init__(self, original: Any) -> None:
        m, n = original.shape
        dtype = getattr(original, "dtype", None) or np.float64
        super().__init__((int(m), int(n)), np.result_type(dtype, np.float32))
        self.original = original
        self.orthonormal_rows = bool(getattr(original, "orthonormal_rows", False))
        self.takes_reals = False
        """Whether it must be given real vectors, although its values are complex."""

    def forward(self, x: Array) -> Array:
        return self._apply(
            (lambda v: self.original.matvec(v.real)) if self.takes_reals else self.original.matvec, x
        )

    def backward(self, y: Array) -> Array:
        try:
            return self._apply(self.original.rmatvec, y)
        except NotImplementedError as error:
            raise InputError("the operator has no adjoint; give it an rmatvec that computes Aᴴy") from error

    def _apply(self, function: Any, x: Array) -> Array:
        if x.ndim > 1:
            return np.stack([self._apply(function, row) for row in x])
        if self.dtype.kind == "c":
            x = x.astype(np.result_type(x.dtype, np.complex64))
        elif x.dtype.kind == "c":
            # A real operator may drop an imaginary part without a word.
            both: Array = self._apply(function, x.real) + 1j * self._apply(function, x.imag)
            return both
        # Copies both ways: an operator may work in place, or hand out its own buffer.
        return np.array(function(x.copy())).ravel()


def as_operator(A: Any) -> Operator:
    """View an array, a sparse matrix, or a SciPy or PyLops operator as an `Operator`.

    Args:
        A: A matrix or an operator.

    Examples:
        >>> operators.as_operator([[1, 2]]).H @ np.ones(1)
        array([1., 2.])
    """
    if isinstance(A, Operator):
        return A
    if _is_operator(A):
        return Foreign(A)
    matrix = A if sparse.issparse(A) else np.asarray(A)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise InputError(
            f"expected a matrix of numbers or an operator, not shape {matrix.shape} of type {matrix.dtype}"
        )
    return _Explicit(matrix)


def is_foreign(A: Operator) -> bool:
    """Whether A is, or is made from, another library's operator."""
    parts = [*getattr(A, "factors", ()), *getattr(A, "blocks", ()), getattr(A, "original", None)]
    return isinstance(A, Foreign) or any(isinstance(part, Operator) and is_foreign(part) for part in parts)


def in_single_precision(A: Operator) -> Operator:
    """A with every matrix that it is a product of rounded to single precision, for vectors that are."""
    if isinstance(A, Product):
        return Product(*map(in_single_precision, A.factors))
    if isinstance(A, _Explicit):
        return _Explicit(A.matrix.astype(np.complex64 if A.dtype.kind == "c" else np.float32, copy=False))
    return A


def signal_shape(n: int | Sequence[int]) -> tuple[int, ...]:
    """A length or a shape, as a shape."""
    sizes: Any = n if np.ndim(n) else [n]
    try:
        shape = tuple(operator.index(size) for size in sizes)
    except TypeError:
        shape = ()
    if not shape or min(shape) < 1:
        raise InputError(f"the size {n!r} must be a positive integer, or a tuple of them for an image")
    return shape


class GridOperator(Operator):
    """An operator on signals or images, which it takes flattened row by row."""

    def __init__(self, grid: tuple[int, ...], m: int, dtype: DTypeLike = np.float64) -> None:
        super().__init__((m, math.prod(grid)), dtype)
        self.grid = grid
        self._axes = tuple(range(-len(grid), 0))

    def _unflatten(self, x: Array) -> Array:
        return x.reshape(x.shape[:-1] + self.grid)

    def _flatten(self, x: Array) -> Array:
        return x.reshape(*x.shape[: -len(self.grid)], math.prod(x.shape[-len(self.grid) :]))


def _is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "shape")


def _inexact(x: Array) -> Array:
    x = np.asarray(x)
    return x if x.dtype.kind in "fc" else x.astype(np.float64)


def multiply(matrix: Any, x: Array) -> Array:
    """A dense or sparse matrix times each vector along the last axis of x."""
    if x.dtype.kind == "c" and matrix.dtype.kind != "c":
        # NumPy would make a complex copy of the matrix at every call.
        both: Array = multiply(matrix, x.real.copy()) + 1j * multiply(matrix, x.imag.copy())
        return both
    if x.ndim == 1:
        return np.asarray(matrix @ x)
    batch = np.asarray(matrix @ x.reshape(-1, x.shape[-1]).T).T
    return batch.reshape(*x.shape[:-1], matrix.shape[0])
