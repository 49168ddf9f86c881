"""Regularizers that measure a transform of x."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators import Operator, as_operator, operator_norm
from bregflow.operators.probes import frame_bound
from bregflow.regularizers.base import DualNorm, Regularizer, Traits, least_weight
from bregflow.regularizers.l1 import L1

# An iterative prox stops when its steps are this small against v: near the rounding in x = v − t·Φᴴp.
_PROX_ACCURACY = 1e-13
# A solve calls the prox at nearby points and each call goes on from the last, so one call need not finish.
_PROX_STEPS_IN_A_SOLVE = 100
_PROX_STEPS_ALONE = 20_000
# Φx is zero if it is below this fraction of ‖Φ‖‖x‖.
_ROUNDING = 1e-12


class Synthesis(NamedTuple):
    """x = Sz, such that J(x) = Σ wᵢ|zᵢ|."""

    operator: Operator
    inverse: Callable[[Array], Array]
    weights: Array


class Analysis(Regularizer):
    """J(x) = outer(Φx), for a norm `outer` whose prox is known."""

    transform: Operator
    outer: Regularizer
    norm: float
    """An upper bound on ‖Φ‖."""
    ignores_constants: bool = False
    """Whether Φx is zero for a constant x."""
    one_sided: Array | bool = False
    """Which entries of Φx may not be negative."""
    _in_a_solve: bool = False
    _last: Array | None = None

    def value(self, x: Array) -> float:
        return self.outer.value(self.transform.forward(x))

    @property
    def traits(self) -> Traits:
        return Traits(makes_complex=self.transform.dtype.kind == "c", analysis=self)

    def synthesis(self) -> Synthesis | None:
        """Variables in which J is a weighted ℓ1 norm, if there are any."""
        return None

    def has_exact_prox(self, v: Array) -> bool:
        """Whether the prox of vectors of v's type is a formula, and not an iteration."""
        return False

    def prox(self, v: Array, t: float) -> Array:
        """Accelerated projected gradient on the dual, min ‖v − t·Φᴴp‖ over the unit ball of p."""
        forward, backward = self.transform.forward, self.transform.backward
        p = ahead = np.zeros_like(forward(v)) if self._last is None else self._last
        step, age = 1 / (t * self.norm**2), 0
        enough = _PROX_ACCURACY * np.linalg.norm(v) / (t * self.norm)
        for _ in range(_PROX_STEPS_IN_A_SOLVE if self._in_a_solve else _PROX_STEPS_ALONE):
            previous, p = p, self.project(ahead + step * forward(v - t * backward(ahead)))
            if np.linalg.norm(p - ahead) <= enough:
                break
            age = 0 if np.vdot(ahead - p, p - previous).real > 0 else age + 1
            ahead = p + age / (age + 3) * (p - previous)
        if self._in_a_solve:
            self._last = p
        return v - t * backward(p)

    def project(self, p: Array) -> Array:
        """The nearest point of the outer norm's dual unit ball."""
        return np.asarray(p - self.outer.prox(p, 1.0))

    def lift(self, v: Array) -> Array | None:
        """The shortest p with Φᴴp = v, where a formula gives it."""
        return None

    def multipliers(self, v: Array, p: Array | None = None) -> Array:
        """A solution of Φᴴp = v, near the suggested p or else the last prox's."""
        if p is None:
            p = np.zeros(self.transform.shape[0]) if self._last is None else self._last
        correction = self.lift(v - self.transform.backward(p))
        return p if correction is None else p + correction

    def for_size(self, n: int) -> "Analysis":
        if self.transform.shape[1] != n:
            raise InputError(f"the regularizer takes {self.transform.shape[1]} entries but A has {n} columns")
        private = copy.copy(self)
        private._in_a_solve, private._last = True, None
        return private

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm:
        p = self.multipliers(v, p)
        outer = self.outer.dual_norm(p)
        assert outer is not None
        missed = np.linalg.norm(v - self.transform.backward(p))
        # Where the dual solution is zero, v is all rounding, and only the weights give a scale.
        weights = self.outer.traits.weights
        size = self.norm * max(float(np.linalg.norm(p)), 1.0 if weights is None else least_weight(weights))
        return DualNorm(outer.bound, max(outer.infeasibility, float(missed / size)))

    def unpenalized(self, x: Array) -> float:
        return self.outer.unpenalized(self.transform.forward(x))


class AnalysisL1(Analysis):
    """J(x) = Σ wᵢ|(Φx)ᵢ|.

    Args:
        transform: Φ, a matrix or operator: a basis, a tight frame or any other. A complex one makes x
            complex.
        weights: One for each row of Φ.

    Examples:
        >>> round(bregflow.AnalysisL1(operators.Wavelet(4, "haar", level=2)).value(np.ones(4)), 6)
        2.0
    """

    outer: L1

    def __init__(self, transform: Any, weights: ArrayLike | None = None) -> None:
        self.transform = as_operator(transform)
        count, n = self.transform.shape
        if not np.isfinite(self.transform.forward(np.ones(n))).all():
            raise InputError("the transform holds NaN or infinity; every entry must be finite")
        self.outer = L1(weights).for_size(count)
        self.frame_bound = frame_bound(self.transform)
        self.is_basis = self.frame_bound is not None and count == n
        # The estimate of a norm can be 1% low.
        self.norm = self.frame_bound**0.5 if self.frame_bound else 1.02 * operator_norm(self.transform)
        if self.norm == 0:
            raise InputError("the transform is zero, so it regularizes nothing")

    def has_exact_prox(self, v: Array) -> bool:
        return self.is_basis

    def synthesis(self) -> Synthesis | None:
        if not self.is_basis:
            return None
        weights = np.full(self.transform.shape[0], self.outer.thresholds(self.norm))
        return Synthesis(S := _Inverse(self.transform, self.norm), S.backward, weights)

    def prox(self, v: Array, t: float) -> Array:
        if not self.is_basis:
            return super().prox(v, t)
        bound = self.norm**2
        return self.transform.backward(self.outer.prox(self.transform.forward(v), bound * t)) / bound

    def lift(self, v: Array) -> Array | None:
        return None if self.frame_bound is None else self.transform.forward(v) / self.frame_bound

    def unpenalized(self, x: Array) -> float:
        """Φ's null space is not known, but an x that it takes to zero lies there whole."""
        image, largest = self.transform.forward(x), self.norm * float(np.linalg.norm(x))
        if np.linalg.norm(image) <= _ROUNDING * largest:
            return self.outer.value(np.full(len(image), largest / len(image) ** 0.5))
        return self.outer.unpenalized(image)


class _Inverse(Operator):
    """The inverse of an orthogonal transform of this norm, scaled to be unitary."""

    orthonormal_rows = True

    def __init__(self, transform: Operator, norm: float) -> None:
        super().__init__(transform.shape, transform.dtype)
        self.transform, self.norm = transform, norm

    def forward(self, x: Array) -> Array:
        return self.transform.backward(x) / self.norm

    def backward(self, y: Array) -> Array:
        return self.transform.forward(y) / self.norm
