"""What a solver needs from a regularizer."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.errors import InputError


class DualNorm(NamedTuple):
    """How far v is from being a subgradient of a seminorm J at zero."""

    bound: float
    """A number with Re⟨v, x⟩ ≤ bound·J(x) for every x, apart from the leak."""
    leak: float = 0.0
    """The share of v along directions that J does not penalize. It must vanish."""


class Regularizer(ABC):
    """A convex function J to minimize. To bring your own, define `value` and `prox`."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """J(x), for a one-dimensional x."""

    @abstractmethod
    def prox(self, v: Array, t: float) -> Array:
        """The x that minimizes t·J(x) + ½‖x − v‖²."""

    def for_size(self, n: int) -> "Regularizer":
        """The regularizer that one solve with n unknowns uses. Raises `InputError` if n does not fit."""
        return self

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm | None:
        """The dual norm of v, or None if unknown. For J(x) = ‖Φx‖, p suggests a solution of Φᴴp = v."""
        return None

    def unpenalized(self, x: Array) -> float:
        """The size, in units of J, of the part of x that J ignores. Rounding there limits J's accuracy."""
        return 0.0


def checked_weights(weights: ArrayLike | None) -> Array | None:
    """A private, flat copy of the weights."""
    if weights is None:
        return None
    given = np.asarray(weights)
    if given.dtype.kind not in "biuf" or given.ndim == 0:
        raise InputError(f"weights must be an array of real numbers, not {weights!r}")
    flat = given.astype(np.float64).ravel()
    if (bad := np.flatnonzero(~(np.isfinite(flat) & (flat >= 0)))).size:
        raise InputError(f"weights[{bad[0]}] is {flat[bad[0]]}; weights must be finite and not negative")
    return flat


def weighted_dual_norm(sizes: Array, weights: Array | None) -> DualNorm:
    """The dual norm of Σ wᵢ·sizeᵢ."""
    if weights is None:
        return DualNorm(float(sizes.max(initial=0)))
    free = weights == 0
    bound = (sizes[~free] / weights[~free]).max(initial=0)
    reference = max(np.abs(sizes).max(), least_weight(weights))
    return DualNorm(float(bound), float(sizes[free].max(initial=0) / reference))


def free_size(sizes: Array, weights: Array) -> float:
    """The largest unpenalized size, charged at the least weight."""
    return float(sizes[weights == 0].max(initial=0) * least_weight(weights))


def least_weight(weights: Array) -> float:
    """The smallest weight above zero, or 1 if there is none."""
    return float(weights[weights > 0].min()) if weights.any() else 1.0


def shrink_factor(sizes: Array, thresholds: Array | float) -> Array:
    """max(0, 1 − threshold/size), and zero where the size is zero."""
    return np.asarray(np.maximum(sizes - thresholds, 0) / np.maximum(sizes, np.finfo(np.float64).tiny))
