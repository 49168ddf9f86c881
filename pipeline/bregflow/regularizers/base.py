"""What a solver needs from a regularizer."""

from abc import ABC, abstractmethod
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.errors import InputError

if TYPE_CHECKING:
    from bregflow.regularizers.analysis import Analysis

_TINY = np.finfo(np.float64).tiny


class DualNorm(NamedTuple):
    """How far v is from being a subgradient of a seminorm J at zero."""

    bound: float
    """A number with Re⟨v, x⟩ ≤ bound·J(x) for every x, along the directions that J penalizes."""
    infeasibility: float = 0.0
    """The fraction of v along directions that J does not penalize. It must vanish."""

    @property
    def leak(self) -> float:
        """Another name for `infeasibility`."""
        return self.infeasibility


class Traits(NamedTuple):
    """What a solver may assume of a regularizer, beyond its value and its prox."""

    shrinks: bool = False
    """Its prox sets to zero each entry or group that is shorter than a multiple of its weight."""
    separable: bool = False
    """It is exactly a weighted sum of such lengths, so a solver need not call its methods."""
    weights: Array | None = None
    """One for each entry or group. None means all 1."""
    labels: Array | None = None
    """Each entry's group. None means that each entry stands alone."""
    nonnegative: bool = False
    """It is infinite unless x is real and x ≥ 0."""
    makes_complex: bool = False
    """x is complex, even if A and b are real."""
    analysis: "Analysis | None" = None
    """The regularizer as a norm of Φx, if it is one."""
    nuclear: tuple[int, ...] | None = None
    """The shape of the matrix whose nuclear norm it is exactly, if there is one."""

    @property
    def shrinks_entries(self) -> bool:
        return self.shrinks and self.labels is None

    @property
    def is_l1(self) -> bool:
        return self.separable and self.labels is None


class Regularizer(ABC):
    """A convex function J to minimize. To bring your own, define `value` and `prox`.

    Regularizers can be multiplied by positive numbers, and bregflow's own can be added:
    `TotalVariation(shape) + 0.5 * L1()`. Add `L1(nonnegative=True)` for x ≥ 0.

    Examples:
        >>> class ElasticNet(bregflow.Regularizer):
        ...     def value(self, x):
        ...         return abs(x).sum() + x @ x / 2
        ...
        ...     def prox(self, v, t):
        ...         return bregflow.L1().prox(v, t) / (1 + t)
        >>> bregflow.solve([[1, 1]], [2], regularizer=ElasticNet()).x.round(6)
        array([1., 1.])
    """

    # So that a NumPy number on the left leaves the product to `__rmul__`.
    __array_ufunc__ = None

    @abstractmethod
    def value(self, x: Array) -> float:
        """J(x), for a one-dimensional x."""

    @abstractmethod
    def prox(self, v: Array, t: float) -> Array:
        """The x that minimizes t·J(x) + ½‖x − v‖²."""

    def for_size(self, n: int) -> "Regularizer":
        """The regularizer that one solve with n unknowns uses. Raises `InputError` if n does not fit."""
        return self

    def for_columns(self, n: int, columns: int) -> "Regularizer | None":
        """The same for an n × columns unknown, flattened row by row. None if the columns are separate."""
        return None

    @property
    def traits(self) -> Traits:
        """What it offers to solvers. By default nothing."""
        return Traits()

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm | None:
        """The dual norm of v, or None if unknown. For J(x) = ‖Φx‖, p suggests a solution of Φᴴp = v."""
        return None

    def unpenalized(self, x: Array) -> float:
        """The size, in units of J, of the part of x that J ignores. Rounding there limits J's accuracy."""
        return 0.0

    def __add__(self, other: "Regularizer") -> "Regularizer":
        from bregflow.regularizers.sums import WeightedSum  # Which is built on this class.

        return WeightedSum([(1.0, self), (1.0, other)]) if isinstance(other, Regularizer) else NotImplemented

    def __radd__(self, other: int) -> "Regularizer":
        """So that `sum` can start from 0."""
        if not (isinstance(other, int) and other == 0):
            return NotImplemented
        return self

    def __mul__(self, factor: float) -> "Regularizer":
        from bregflow.regularizers.sums import WeightedSum

        if not isinstance(factor, Real):
            return NotImplemented
        return WeightedSum([(factor, self)])

    __rmul__ = __mul__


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
    return np.asarray(np.maximum(sizes - thresholds, 0) / np.maximum(sizes, _TINY))
