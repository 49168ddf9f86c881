"""Denoising under a prior that is fitted to the data.

The prior mixes a point mass at zero with centred Gaussians on a geometric grid of variances (the adaptive
shrinkage of Stephens 2017), folded for non-negative signals. It can be exactly sparse or heavy-tailed,
whichever the data support.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from bregflow.arrays import Array

# Components much narrower than the noise cannot be told from the point mass, and would only blur it.
_NARROWEST = 1.0
_GRID_RATIO = 4.0
_MAX_COMPONENTS = 16
# Imagined extra zeros, as a fraction of the entries, which settle close calls in favour of sparsity.
_ZERO_BIAS = 0.01
_EM_STEPS = 25
# A mixture with free means starts with this fraction of non-zeros, and takes this many steps in each call.
_FIRST_DENSITY, _MIXTURE_STEPS = 0.2, 5
# Keeps a component that has no members defined.
_LEAST_WEIGHT = 1e-100
# The part of the last beliefs that is kept grows by this much a call. Of 0.0005 to 0.01 it recovered the most
# signs at n = 500 and m = 250. A belief is a logarithm of odds, and is capped so that it can be overturned.
_REINFORCEMENT, _FIRMEST_BELIEF = 0.003, 30.0


class Posterior(NamedTuple):
    """The posterior mean of each entry, and the mean of their variances."""

    mean: Array
    variance: float


def denoise(observed: Array, noise: float, nonnegative: bool) -> Posterior:
    """Estimate x from x plus Gaussian noise of variance `noise`."""
    energy = (observed * observed.conj()).real / noise
    spreads = _grid(float(energy.max()))[:, None]
    gains = spreads / (1 + spreads)
    half_dimension = 1.0 if observed.dtype.kind == "c" else 0.5
    scores = half_dimension * ((gains - 1) * energy - np.log1p(spreads))
    if nonnegative:
        standard = np.sqrt(gains / noise) * observed
        scores += log_ndtr(standard)
    memberships = _memberships(np.exp(scores - scores.max(axis=0)))

    if nonnegative:
        hazard = np.sqrt(2 / np.pi) / erfcx(-standard / np.sqrt(2))
        means = np.sqrt(gains * noise) * (standard + hazard)
        variances = gains * noise * np.maximum(1 - hazard * (standard + hazard), 0)
        mean = (memberships * means).sum(axis=0)
        return Posterior(mean, float((memberships * (variances + (means - mean) ** 2)).sum() / len(mean)))
    gain = gains[:, 0] @ memberships
    gain_variance = (memberships * (gains - gain) ** 2).sum(axis=0)
    return Posterior(gain * observed, float(noise * (gain + gain_variance * energy).mean()))


def _grid(top: float) -> Array:
    """Zero, then variances up to `top`, in units of the noise."""
    span = np.log(max(top / _NARROWEST, _GRID_RATIO))
    ratio = max(np.log(_GRID_RATIO), span / _MAX_COMPONENTS)
    return np.concatenate([[0.0], _NARROWEST * np.exp(ratio * np.arange(np.ceil(span / ratio) + 1))])


def _memberships(likelihoods: Array) -> Array:
    """Fit the weights by expectation maximization; return each entry's membership of each component."""
    count, n = likelihoods.shape
    weights = np.full(count, 0.1 / count)
    weights[0] = 0.9
    for _ in range(_EM_STEPS):
        weights *= likelihoods @ (1 / (weights @ likelihoods))
        weights[0] += _ZERO_BIAS * n
    return np.asarray(weights[:, None] * likelihoods / (weights @ likelihoods))


class GaussianMixture:
    """A point mass at zero, and a few Gaussians whose weights, means and variances are all learned.

    Vila and Schniter (2013), "Expectation-maximization Gaussian-mixture approximate message passing". Each
    call of `denoise` goes on from the last one's fit.
    """

    def __init__(self) -> None:
        self._fit: tuple[Array, Array, Array] | None = None

    def denoise(self, observed: Array, noise: float, nonnegative: bool) -> Posterior:
        """Estimate x from x plus Gaussian noise of variance `noise`."""
        weights, means, variances = self._fit or _first_mixture(observed, noise, nonnegative)
        half_dimension = 1.0 if observed.dtype.kind == "c" else 0.5
        for _ in range(_MIXTURE_STEPS):
            offsets, spreads = observed - means, variances + noise
            scores = np.log(weights) - half_dimension * (np.abs(offsets) ** 2 / spreads + np.log(spreads))
            memberships = np.exp(scores - scores.max(axis=0))
            memberships /= memberships.sum(axis=0)
            # Each entry's posterior mean and variance, were it known to belong to a component.
            centres, widths = means + variances / spreads * offsets, variances / spreads * noise
            weights = memberships.sum(axis=1, keepdims=True) + _LEAST_WEIGHT
            means = (memberships * centres).sum(axis=1, keepdims=True) / weights
            scatter = (memberships * np.abs(centres - means) ** 2).sum(axis=1, keepdims=True)
            variances = widths + scatter / weights
        self._fit = weights, means, variances
        mean = (memberships * centres).sum(axis=0)
        variance = float((memberships * (widths + np.abs(centres - mean) ** 2)).sum() / len(mean))
        return Posterior(np.maximum(mean, 0) if nonnegative else mean, variance)


def _first_mixture(observed: Array, noise: float, nonnegative: bool) -> tuple[Array, Array, Array]:
    """Weights, means and variances as columns, with about the power that the observations show."""
    directions = [1, 2] if nonnegative else [1, -1, 1j, -1j] if observed.dtype.kind == "c" else [1, -1]
    count, power = len(directions), _power(observed, noise) / _FIRST_DENSITY
    weights = np.array([1 - _FIRST_DENSITY, *[_FIRST_DENSITY / count] * count])
    means, variances = np.sqrt(power / 2) * np.array([0, *directions]), power / 2 * np.r_[0, np.ones(count)]
    return weights[:, None], means[:, None], variances[:, None]


class OneMagnitude:
    """Real entries that are 0 or ±μ, where μ and the fraction of zeros are learned, starting from `density`.

    A growing part of each call's beliefs is added to the next one's, which leads some iterations out of a
    fixed point: the reinforcement of Braunstein and Zecchina (2006), "Learning by message passing in networks
    of discrete synapses".
    """

    def __init__(self, density: float) -> None:
        self._density, self._magnitude, self._calls = density, 0.0, 0
        self._beliefs: Array | float = 0.0

    def denoise(self, observed: Array, noise: float, nonnegative: bool) -> Posterior:
        """Estimate x from x plus Gaussian noise of variance `noise`."""
        signs, density = np.array([0, 1] if nonnegative else [0, 1, -1])[:, None], self._density
        levels = signs * (self._magnitude or np.sqrt(_power(observed, noise) / density))
        weights = np.where(signs, density / (len(signs) - 1), 1 - density) + _LEAST_WEIGHT
        scores = np.log(weights) - (observed - levels) ** 2 / (2 * noise)
        scores += min(_REINFORCEMENT * self._calls, 1) * self._beliefs
        scores -= scores.max(axis=0)
        memberships = np.exp(scores) / np.exp(scores).sum(axis=0)
        self._beliefs, self._calls = np.maximum(scores, -_FIRMEST_BELIEF), self._calls + 1
        if members := memberships[1:].sum():
            self._density = min(members / len(observed), 1.0)
            self._magnitude = signs[:, 0] @ memberships @ observed / members
        mean = levels[:, 0] @ memberships
        return Posterior(mean, float((memberships * (levels - mean) ** 2).sum() / len(mean)))


def _power(observed: Array, noise: float) -> float:
    """The mean square of x, kept above zero."""
    total = float(np.mean(np.abs(observed) ** 2))
    return max(total - noise, total / 10)
