"""Huber smoothing."""

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers.base import Regularizer


class Smoothed(Regularizer):
    """The Moreau envelope of a regularizer: for ℓ1, Huber's function (Cai, Osher and Shen 2009, (1.11))."""

    def __init__(self, sharp: Regularizer, width: float) -> None:
        self.sharp, self.width = sharp, width

    def value(self, x: Array) -> float:
        nearest = self.sharp.prox(x, self.width)
        return self.sharp.value(nearest) + float(np.linalg.norm(x - nearest)) ** 2 / (2 * self.width)

    def prox(self, v: Array, t: float) -> Array:
        total = t + self.width
        return (self.width / total) * v + (t / total) * self.sharp.prox(v, total)
