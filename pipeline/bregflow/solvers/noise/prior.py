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
