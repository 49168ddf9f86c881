"""The weighted ℓ1 norm."""

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.regularizers.base import (
    DualNorm,
    Regularizer,
    Traits,
    checked_weights,
    free_size,
    shrink_factor,
    weighted_dual_norm,
)


class L1(Regularizer):
    """J(x) = Σ wᵢ|xᵢ|, for real or complex x.

    Args:
        weights: One for each entry. A zero leaves its entry free.
        nonnegative: Whether x is real and x ≥ 0, even for complex A.

    Examples:
        >>> bregflow.solve([[1, 1]], [2], regularizer=bregflow.L1(weights=[3, 1])).x
        array([0., 2.])
    """

    def __init__(self, weights: ArrayLike | None = None, nonnegative: bool = False) -> None:
        self.weights = checked_weights(weights)
        self.nonnegative = bool(nonnegative)

    def value(self, x: Array) -> float:
        if self.nonnegative and x.min() < 0:
            return np.inf
        sizes = np.abs(x)
        return float(sizes.sum() if self.weights is None else self.weights @ sizes)

    def prox(self, v: Array, t: float) -> Array:
        threshold = self.thresholds(t)
        if self.nonnegative:
            return np.asarray(np.maximum(v.real - threshold, 0))
        if v.dtype.kind == "c":
            return np.asarray(v * shrink_factor(np.abs(v), threshold))
        return np.asarray(v - np.minimum(np.maximum(v, -threshold), threshold))

    @property
    def traits(self) -> Traits:
        # A subclass may have changed what is minimized.
        exact = type(self).value is L1.value and type(self).prox is L1.prox
        return Traits(True, exact, self.weights, None, self.nonnegative)

    def thresholds(self, t: float) -> Array | float:
        """The level below which `prox(v, t)` sets each entry to zero."""
        return t if self.weights is None else t * self.weights

    def for_size(self, n: int) -> "L1":
        if self.weights is not None and len(self.weights) != n:
            raise InputError(f"there are {len(self.weights)} weights for {n} entries; give one for each")
        return self

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm:
        return weighted_dual_norm(v.real if self.nonnegative else np.abs(v), self.weights)

    def unpenalized(self, x: Array) -> float:
        return 0.0 if self.weights is None else free_size(np.abs(x), self.weights)
