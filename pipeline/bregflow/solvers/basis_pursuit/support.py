"""Least squares on a set of columns: by Cholesky where they are at hand, else by conjugate gradients."""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.optimality import EXACT_RESIDUAL
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.threads import blas_threads

# A column is dependent when less than this many machine epsilons of its energy lie outside the others' span.
_DEPENDENT = 300
_REFINEMENTS = 6
# From about this size OpenBLAS factorises on several threads.
_THREADED = 128
_CG_STEPS = 150
# What one run of conjugate gradients gains safely in each precision, before the residual is computed afresh.
_CG_GAIN = {"f": 2e-6, "F": 2e-6, "d": 1e-12, "D": 1e-12}


class Support(ABC):
    """The columns A_S."""

    indices: Array

    @abstractmethod
    def apply(self, values: Array) -> Array:
        """A_S·values."""

    @abstractmethod
    def correlate(self, y: Array) -> Array:
        """A_Sᴴy."""

    @abstractmethod
    def solve_gram(self, right: Array, gain: float) -> Array:
        """(A_SᴴA_S)⁻¹·right, with the error reduced by about `gain` or as far as one attempt goes."""

    def fit(self, b: Array, floor: float) -> tuple[Array, Array]:
        """The least-squares values and their residual, refined to `floor` or until it stops falling."""
        values, residual, size = np.zeros(len(self.indices), b.dtype), b, length(b)
        for _ in range(_REFINEMENTS):
            values = values + self.solve_gram(self.correlate(residual), max(floor / size / 10, 1e-4))
            residual, before = b - self.apply(values), size
            size = length(residual)
            if size <= floor or size > before / 1000:
                break
        return values, residual

    def pin(self, y: Array, target: Array, accuracy: float) -> Array | None:
        """The nearest vector to y with A_Sᴴy within `accuracy` of the target, if rounding allows."""
        for _ in range(_REFINEMENTS):
            misfit = target - self.correlate(y)
            error = float(np.abs(misfit).max(initial=0))
            if error <= accuracy:
                return y
            y = y + self.least_norm(misfit, accuracy / error / 1.3)
        return None

    def least_norm(self, right: Array, gain: float) -> Array:
        """The shortest y with A_Sᴴy = right, as accurately as `solve_gram`."""
        return self.apply(self.solve_gram(right, gain))


@cache
def _lapack(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    return *get_lapack_funcs(("potrf", "pstrf", "potrs"), dtype=dtype), float(np.finfo(dtype).eps)


def _cholesky(gram: Array) -> tuple[Array, bool]:
    """The lower factor, and whether there is none.

    SciPy's routine is the faster. But it has a pool of threads of its own, and that and NumPy's starve each
    other.
    """
    if len(gram) < _THREADED or blas_threads() == 1:
        factor, failed = _lapack(gram.dtype)[0](gram, lower=True, clean=False)
        return factor, bool(failed)
    try:
        return np.asfortranarray(np.linalg.cholesky(gram)), False
    except np.linalg.LinAlgError:
        return gram, True


class FactoredSupport(Support):
    """Explicit columns. Those that depend on the others are left out of `indices`."""

    def __init__(self, indices: Array, columns: Array) -> None:
        gram = (columns @ columns.conj().T).T
        _, pstrf, self._potrs, epsilon = _lapack(columns.dtype)
        self._factor, failed = _cholesky(gram)
        floor = _DEPENDENT * epsilon * gram.diagonal().real
        if failed or np.count_nonzero(self._factor.diagonal().real ** 2 <= floor):
            factor, order, rank, _ = pstrf(gram, tol=floor.max(), lower=True)
            kept = order[:rank] - 1
            indices, columns, self._factor = indices[kept], columns[kept], factor[:rank, :rank]
        self.indices, self.columns = indices, columns

    def apply(self, values: Array) -> Array:
        product: Array = values @ self.columns
        return product

    def correlate(self, y: Array) -> Array:
        product: Array = self.columns @ y.conj()
        return product.conj()

    def solve_gram(self, right: Array, gain: float) -> Array:
        solution: Array = self._potrs(self._factor, right, lower=True)[0] if right.size else right
        return solution


class IterativeSupport(Support):
    """Columns that exist only inside an operator."""

    def __init__(self, indices: Array, A: Matrix) -> None:
        self.indices, self._A = indices, A
        self._spread = np.zeros(A.shape[1], A.single_dtype)

    def apply(self, values: Array) -> Array:
        if values.dtype != self._spread.dtype:
            self._spread = np.zeros(self._A.shape[1], values.dtype)
        x = self._spread
        x[self.indices] = values
        return self._A.forward(x)

    def correlate(self, y: Array) -> Array:
        return self._A.backward(y).take(self.indices)

    def solve_gram(self, right: Array, gain: float) -> Array:
        return self._conjugate_gradients(right, gain)[0]

    def least_norm(self, right: Array, gain: float) -> Array:
        return self._conjugate_gradients(right, gain)[1]

    def _conjugate_gradients(self, right: Array, gain: float) -> tuple[Array, Array]:
        """The solution z, and A_S·z."""
        scale = length(right) or 1.0
        residual = self._A.single(right / scale)
        goal = max(gain, _CG_GAIN[residual.dtype.char]) ** 2
        solution, d, energy = np.zeros_like(residual), residual, length(residual) ** 2
        total = np.zeros(self._A.shape[0], residual.dtype)
        for _ in range(_CG_STEPS):
            image = self.apply(d)
            curvature = length(image) ** 2
            if curvature <= EXACT_RESIDUAL * self._A.column_energy * energy:
                break
            solution += energy / curvature * d
            total += energy / curvature * image
            residual = residual - energy / curvature * self.correlate(image)
            before, energy = energy, length(residual) ** 2
            if energy <= goal:
                break
            d = residual + energy / before * d
        return solution.astype(right.dtype) * scale, total.astype(right.dtype) * scale


def support_of(A: Matrix, indices: Array, *, single: bool = False) -> Support:
    if not A.dense:
        return IterativeSupport(indices, A)
    return FactoredSupport(indices, A.single_copy.columns[indices] if single else A.columns(indices).T)
