"""The nuclear norm."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import signal_shape
from bregflow.regularizers.base import DualNorm, Regularizer, Traits

# Squaring V multiplies the prox's rounding by ‖V‖/t, so it is for t² above this fraction of ‖V‖².
_SQUARABLE, _TINY = 1e-8, 1e-290
# From this side on, finding only the eigenvectors that are kept is quicker than finding all.
_PARTIAL_SIDE = 40


class NuclearNorm(Regularizer):
    """J(x) = the sum of the singular values of `x.reshape(shape)`. With a `Mask` as A: matrix completion.

    Args:
        shape: The rows and columns of the matrix.

    Examples:
        >>> seen = operators.Mask(np.arange(16).reshape(4, 4) > 0)
        >>> filled = bregflow.solve(seen, np.ones(15), regularizer=bregflow.NuclearNorm((4, 4)))
        >>> print(filled.x[0].round(4))
        1.0
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = signal_shape(shape)
        if len(self.shape) != 2:
            raise InputError(f"the nuclear norm needs the shape of a matrix, (rows, columns), not {shape!r}")

    def value(self, x: Array) -> float:
        return float(np.linalg.svdvals(x.reshape(self.shape)).sum())

    def prox(self, v: Array, t: float) -> Array:
        V = v.reshape(self.shape)
        if v.dtype.char in "dD" and _TINY < _SQUARABLE * np.vdot(v, v).real < t * t < 1 / _TINY:
            return (_shrunk(V, t) if len(V) <= V.shape[1] else _shrunk(V.T, t).T).ravel()
        left, values, right = linalg.svd(V, full_matrices=False, check_finite=False)
        rank = np.count_nonzero(values > t)
        return np.asarray((left[:, :rank] * (values[:rank] - t)) @ right[:rank]).ravel()

    def for_size(self, n: int) -> "NuclearNorm":
        if math.prod(self.shape) != n:
            raise InputError(
                f"shape {self.shape} holds {math.prod(self.shape)} entries but A has {n} columns"
            )
        return self

    @property
    def traits(self) -> Traits:
        exact = type(self).value is NuclearNorm.value and type(self).prox is NuclearNorm.prox
        return Traits(nuclear=self.shape if exact else None)

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm:
        return DualNorm(float(np.linalg.svdvals(v.reshape(self.shape))[0]))


def _shrunk(V: Array, t: float) -> Array:
    """A wide V with its singular values lowered by t, from the eigenvectors of VVᴴ, which is quicker."""
    real, gram = V.dtype.kind == "f", V @ V.conj().T
    if len(V) < _PARTIAL_SIDE:
        squares, U, _ = (lapack.dsyevd if real else lapack.zheevd)(gram, lower=True)
        kept = slice(squares.searchsorted(t * t), None)
    else:
        largest = lapack.dsyevr if real else lapack.zheevr
        squares, U, rank, *_ = largest(gram, range="V", vl=t * t, vu=np.inf, lower=True)
        kept = slice(rank)
    U = U[:, kept]
    return np.asarray((U * (1 - t / np.sqrt(squares[kept]))) @ (U.conj().T @ V))
