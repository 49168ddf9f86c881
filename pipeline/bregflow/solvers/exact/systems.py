"""A matrix as the exact solver uses it: in double precision, and roughly but faster in single."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.system_kernels import energies, transpose_into
from bregflow.solvers.exact.vector_kernels import add_product


def single(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


class System(ABC):
    """Products with A, counted."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    rough_dtype: np.dtype[Any]
    column_energy: float  # the mean of ‖aⱼ‖²
    orthonormal_rows = False
    products = 0

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Ax, in the precision of x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Aᴴy, in the precision of y."""

    def columns(self, indices: Array) -> Array:
        """The chosen columns in double precision, one to a row."""
        m, n = self.shape
        chosen, unit = np.empty((len(indices), m), self.dtype), np.zeros(n, self.dtype)
        for row, index in zip(chosen, indices, strict=True):
            unit[index] = 1
            row[:] = self.forward(unit)
            unit[index] = 0
        return chosen

    def rough(self, vector: Array) -> Array:
        return vector.astype(self.rough_dtype)


class ArraySystem(System):
    """An array as it was given, at no cost in set-up. Products with it are in its own precision."""

    def __init__(self, A: Array) -> None:
        self.A, self.shape = A, A.shape
        self.dtype = np.dtype(np.complex128 if A.dtype.kind == "c" else np.float64)

    def forward(self, x: Array) -> Array:
        self.products += 1
        return np.asarray(self.A @ x.astype(self.A.dtype, copy=False), x.dtype)

    def adjoint(self, y: Array) -> Array:
        self.products += 1
        return np.asarray(y.astype(self.A.dtype, copy=False).conj() @ self.A, y.dtype).conj()

    def columns(self, indices: Array) -> Array:
        return self.A.T[indices].astype(self.dtype, copy=False)


class DenseSystem(ArraySystem):
    """An array in double precision, beside a single-precision copy that is stored by columns."""

    def __init__(self, A: Array) -> None:
        super().__init__(A)
        m, n = A.shape
        self.rough_dtype, self.by_column = single(self.dtype), np.empty(n, np.float32)
        by_part = np.zeros(m if A.dtype.kind == "f" else 2 * m, np.float32)
        if A.dtype.kind == "f" and A.flags.c_contiguous:
            self.rough_columns = np.empty((n, m), np.float32)
            view = A.view()
            view.flags.writeable = False  # one compiled signature serves writable and read-only input
            transpose_into(view, self.rough_columns, self.by_column, by_part)
        else:
            with np.errstate(over="ignore"):  # shows in the energies, and leads to scaling
                self.rough_columns = np.require(A.T, self.rough_dtype, ("C", "W"))
            energies(self.rough_columns.view(np.float32), self.by_column, by_part)
        self.by_row = by_part if A.dtype.kind == "f" else by_part.reshape(m, 2).max(axis=1)
        self.column_energy = float(self.by_column.sum(dtype=float)) / n

    def forward(self, x: Array) -> Array:
        if x.dtype != self.rough_dtype:
            self.A = self.A.astype(self.dtype, copy=False)
            return super().forward(x)
        self.products += 1
        if x.dtype.kind == "c":
            return np.asarray(x @ self.rough_columns)
        total = np.zeros(self.shape[0], np.float32)
        add_product(self.rough_columns, x, total)
        return total

    def adjoint(self, y: Array) -> Array:
        if y.dtype != self.rough_dtype:
            self.A = self.A.astype(self.dtype, copy=False)
            return super().adjoint(y)
        self.products += 1
        return np.asarray(self.rough_columns @ y.conj()).conj()

    def columns(self, indices: Array) -> Array:
        if not self.A.flags.c_contiguous:
            return super().columns(indices)
        # Many columns are gathered quickest a row at a time.
        return self.A.take(indices, axis=1).T.astype(self.dtype, copy=False)


class OperatorSystem(System):
    """A sparse matrix or a linear operator, through two functions."""

    def __init__(self, A: Any, dtype: np.dtype[Any]) -> None:
        self.A, self.shape, self.dtype = A, A.shape, dtype
        self.orthonormal_rows = bool(getattr(A, "orthonormal_rows", False))
        # Only bregflow's own transforms are known to take single precision, and to be faster in it.
        self.rough_dtype = single(dtype) if self.orthonormal_rows else dtype
        m, n = self.shape
        if self.orthonormal_rows:
            self.column_energy = m / n
        else:
            probe = np.random.default_rng(0).standard_normal(m).astype(dtype)
            self.column_energy = float(np.mean(np.abs(self.adjoint(probe)) ** 2))

    def _apply(self, product: Any, vector: Array) -> Array:
        self.products += 1 if vector.ndim == 1 else vector.shape[1]
        if vector.dtype.kind == "c" and np.dtype(self.A.dtype).kind != "c":
            # A real operator need not know about complex vectors.
            result = product(vector.real.copy()) + 1j * product(vector.imag.copy())
        else:
            result = product(vector)
        result = np.asarray(result, dtype=vector.dtype)
        return (
            result.copy()
            if np.may_share_memory(result, vector)
            else np.require(result, requirements=("C", "W"))
        )

    def forward(self, x: Array) -> Array:
        return self._apply(self.A.matvec, x)

    def adjoint(self, y: Array) -> Array:
        return self._apply(self.A.rmatvec, y)

    def toarray(self) -> Array:
        return self._apply(self.A.rmatmat, np.eye(self.shape[0], dtype=self.dtype)).conj().T


class SparseSystem(OperatorSystem):
    """A sparse matrix, whose columns cost no products."""

    def __init__(self, A: Any, dtype: np.dtype[Any]) -> None:
        from scipy.sparse.linalg import aslinearoperator

        self.matrix = A.tocsc().astype(dtype)
        super().__init__(aslinearoperator(self.matrix), dtype)

    def columns(self, indices: Array) -> Array:
        return np.asarray(self.matrix[:, indices].T.toarray())

    def toarray(self) -> Array:
        return np.asarray(self.matrix.toarray())
