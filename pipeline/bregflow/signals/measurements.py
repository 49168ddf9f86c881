"""What is known about one chunk of one channel."""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from bregflow.arrays import Array
from bregflow.signals import interpolation
from bregflow.signals.bases import Basis

# A mask aliases if it has a line of this height, at this many cycles a sample or more. Dropping every third
# sample gives 0.5. A random mask of few samples can reach the height by chance.
_ALIAS, _FAST, _FEWEST_FOR_PATTERN = 0.4, 1 / 8, 128


@dataclass(frozen=True)
class Measurements:
    """Coefficients of a series (one axis) or an image (two) in `basis`, with NaN for those not measured."""

    values: Array
    basis: Basis = field(default_factory=Basis)
    noise: float = 0.0  # deviation of the noise to remove; with 0 the measurements are met exactly

    @cached_property
    def known(self) -> Array:
        return np.asarray(np.isfinite(self.values))

    @property
    def plain_methods(self) -> tuple[str, ...]:
        """The ways to do without sparsity. The last is the smoothest."""
        if not self.basis.are_samples:
            return ("zero-filled",)
        return ("linear", "cubic") if self.values.ndim == 1 else ("linear",)

    def plain(self, method: str) -> Array:
        if method not in self._plain:
            self._plain[method] = self._interpolate(method)
        return self._plain[method]

    @cached_property
    def _plain(self) -> dict[str, Array]:
        return {}

    def _interpolate(self, method: str) -> Array:
        if method == "zero-filled":
            return self.trend + self.basis.inverse(self.detrended)
        interpolate = interpolation.cubic if method == "cubic" else interpolation.linear
        return interpolate(np.where(self.known, self.values, 0.0), self.known)

    @cached_property
    def trend(self) -> Array:
        """The line or plane that fits best. It is no part of what must be sparse."""
        shape = self.values.shape
        ramps = np.meshgrid(*[np.linspace(-1, 1, n) for n in shape], indexing="ij")
        # A slope fitted to a short stretch would be carried far beyond it.
        reaches = [np.ptp(ramp[self.known]) if self.known.any() else 0 for ramp in ramps]
        terms = np.array([np.ones(shape), *(r for r, reach in zip(ramps, reaches, strict=True) if reach > 1)])
        design = np.array([self.basis.forward(term)[self.known] for term in terms])
        fit = np.linalg.lstsq(design @ design.T, design @ self.values[self.known])[0]
        return np.tensordot(fit, terms, 1)

    @cached_property
    def detrended(self) -> Array:
        """The measurements of the signal less its trend, with 0 for those not measured."""
        return np.where(self.known, self.values - self.basis.forward(self.trend), 0.0)

    @property
    def aliased(self) -> bool:
        """Whether samples are missing so regularly that a high frequency can pass for a low one."""
        if not self.basis.are_samples:
            return False
        pattern = np.abs(fft.fftn(self.known, [2 * n for n in self.known.shape]))
        fast = reduce(np.logical_or.outer, [np.abs(fft.fftfreq(n)) >= _FAST for n in pattern.shape])
        return bool(self.known.sum() >= _FEWEST_FOR_PATTERN and pattern[fast].max() > _ALIAS * pattern.max())

    def without(self, held: Array) -> "Measurements":
        return replace(self, values=np.where(held, np.nan, self.values))
