"""The problem that a solve is asked."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import Regularizer
from bregflow.regularizers.base import Traits
from bregflow.solvers.core.matrix import Matrix, length

# Roughly how many plain iterations one with an iterative prox is worth.
_ITERATIVE_PROX_COST = 20
# The noise's length has a standard deviation of σ/√2, and is plausible up to this many above its mean.
_NOISE_DEVIATIONS = 3.0


@runtime_checkable
class DataTerm(Protocol):
    """A smooth convex misfit H(z, b) between predictions z = Ax and measurements, in place of ½‖z − b‖²."""

    curvature: float
    """An upper bound on the second derivative of H in z."""

    def value(self, z: Array, b: Array) -> float:
        """H(z, b)."""

    def gradient(self, z: Array, b: Array) -> Array:
        """The gradient of H in z."""


@dataclass(frozen=True, eq=False)
class Problem:
    """min J(x) subject to Ax = b, or one of its variants.

    With `alpha`, J(x) + ‖x‖²/(2α) takes the place of J. With `penalty`: min penalty·J(x) + ½‖Ax − b‖². With
    `radius`: subject to ‖Ax − b‖ ≤ radius. With `noise_std`: estimate x, where b = Ax + noise.
    """

    A: Matrix
    b: Array
    regularizer: Regularizer
    tol: float
    alpha: float | None = None
    penalty: float = 0.0
    radius: float = 0.0
    noise_std: float | None = None
    data_term: DataTerm | None = None
    start: Array | None = None
    """A guess at x, which never changes what is minimized."""
    precision: float = 0.0
    """The relative rounding error of the user's data. It is 0 in a problem that a solver poses."""
    deadline: float | None = None
    """When to stop, by `time.monotonic`."""
    insists: bool = True
    """Whether the user set `tol` or a limit. If not, a large solve may stop once its progress is slow."""

    @cached_property
    def size(self) -> float:
        """What residuals are relative to: ‖b‖, or 1 if b is zero."""
        return length(self.b) or 1.0

    @cached_property
    def traits(self) -> Traits:
        """What solvers may assume of the regularizer."""
        return self.regularizer.traits

    @cached_property
    def is_basis_pursuit(self) -> bool:
        """Whether it is weighted ℓ1 under Ax = b, and nothing more."""
        extras = self.alpha or self.penalty or self.radius or self.noise_std or self.data_term
        return self.traits.is_l1 and not extras

    @cached_property
    def weights(self) -> Array:
        """The weights of an ℓ1 norm, written out."""
        return np.ones(self.A.shape[1]) if self.traits.weights is None else self.traits.weights

    def correlation(self, v: Array) -> Array:
        """The part of v = Aᴴy that dual feasibility bounds by those weights."""
        return v if self.traits.nonnegative else np.abs(v)

    @property
    def allows_residual(self) -> bool:
        """Whether it is the lasso or BPDN."""
        return bool(self.penalty or self.radius)

    @property
    def out_of_time(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def is_fitted(self, residual: Array) -> bool:
        """Whether b − Ax is within the noise, or within the tolerance if there is none."""
        return length(residual) <= (self.noise_norm or self.tol * self.size)

    @property
    def noise_norm(self) -> float:
        """The expected length of the noise."""
        return float(np.sqrt(len(self.b)) * (self.noise_std or 0.0))

    @property
    def plausible_noise(self) -> float:
        """The length that the noise exceeds about once in a thousand draws."""
        return self.noise_norm + _NOISE_DEVIATIONS * (self.noise_std or 0.0) / 2**0.5

    @property
    def curvature(self) -> float:
        """A bound on the second derivative of the data term in x."""
        return (self.A.norm or 1.0) ** 2 * (1.0 if self.data_term is None else self.data_term.curvature)

    @cached_property
    def iterative_prox(self) -> bool:
        """Whether J's prox is itself an iteration, and so both slow and approximate."""
        return (J := self.traits.analysis) is not None and not J.has_exact_prox(self.b)

    @property
    def has_exact_dual(self) -> bool:
        """Whether the dual function can be evaluated well enough for a line search."""
        return self.data_term is None and not self.iterative_prox

    def affordable(self, iterations: int) -> int:
        """A default limit on iterations that each take a prox."""
        return iterations // _ITERATIVE_PROX_COST if self.iterative_prox else iterations

    def zero(self) -> Array:
        """x = 0."""
        return np.zeros(self.A.shape[1], self.b.dtype)

    def first_guess(self) -> Array:
        """A copy of the start, or x = 0."""
        return self.zero() if self.start is None else self.start.copy()

    def residual(self, z: Array) -> Array:
        """Minus the gradient of the data term at z = Ax. For least squares, b − z."""
        return self.b - z if self.data_term is None else -np.asarray(self.data_term.gradient(z, self.b))

    def misfit(self, residual: Array) -> float:
        """‖Ax − b‖/‖b‖. With a data term, the length of its gradient in x, relative to that at zero."""
        if self.data_term is None:
            return length(residual) / self.size
        return length(self.A.backward(residual)) / (length(self.first_descent) or 1.0)

    @cached_property
    def first_descent(self) -> Array:
        """Minus the gradient of the data term at x = 0. For least squares, Aᴴb."""
        return self.A.backward(self.residual(np.zeros_like(self.b)))

    def dual_size(self, v: Array) -> float:
        """‖v‖²/J(v): a typical size of v in J's dual norm, which needs no formula for that norm."""
        value = self.regularizer.value(v)
        if not np.isfinite(value):
            # A very short prox step projects onto the domain of J.
            value = self.regularizer.value(self.regularizer.prox(v, 1e-12 * np.abs(v).max()))
        return length(v) * (length(v) / value) if value > 0 else float(np.abs(v).max()) or 1.0
