"""The nuclear norm."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import signal_shape
from bregflow.regularizers.base import DualNorm, Regularizer


class NuclearNorm(Regularizer):
    """J(x) = the sum of the singular values of `x.reshape(shape)`. With a `Mask` as A: matrix completion."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = signal_shape(shape)
        if len(self.shape) != 2:
            raise InputError(f"the nuclear norm needs the shape of a matrix, (rows, columns), not {shape!r}")

    def value(self, x: Array) -> float:
        return float(linalg.svdvals(x.reshape(self.shape)).sum())

    def prox(self, v: Array, t: float) -> Array:
        left, values, right = linalg.svd(v.reshape(self.shape), full_matrices=False, check_finite=False)
        rank = np.count_nonzero(values > t)
        return np.asarray((left[:, :rank] * (values[:rank] - t)) @ right[:rank]).ravel()

    def for_size(self, n: int) -> "NuclearNorm":
        if math.prod(self.shape) != n:
            raise InputError(
                f"shape {self.shape} holds {math.prod(self.shape)} entries but A has {n} columns"
            )
        return self

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm:
        return DualNorm(float(linalg.svdvals(v.reshape(self.shape))[0]))
