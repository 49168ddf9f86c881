"""A series as a sum of a few decaying sinusoids, such as an NMR signal or a ring-down.

The atoms are complex exponentials on a fine grid, each with a few rates of decay. Few are made to fit by
reweighted least squares, as in Kazimierczuk and Orekhov, "Accelerated NMR spectroscopy by using compressed
sensing" (2011).
"""

import math

import numpy as np
from scipy import fft, linalg

from bregflow.arrays import Array

# Tuned on an NMR signal. Without the decays it lost 4 dB, and with conjugate gradients for the systems 3 dB.
_DECAYS = np.array([0, 4, 32, 256])  # in powers of e over a segment
_OVERSAMPLING = 4
# The least variance of an atom, as a fraction of the greatest, in each round.
_FLOORS = np.geomspace(0.3, 1e-8, 18)
_RIDGE = 1e-7
# A segment has this many known samples, and the next starts this many later.
_SEGMENT, _HOP = 176, 128


def fit_resonances(values: Array) -> Array:
    """`values` is complex, with NaN in the gaps, and so is what comes back, without them."""
    known = np.isfinite(values)
    level = values[known].mean() if known.any() else 0
    if not (scale := np.abs(values[known] - level).max(initial=0)):
        return np.where(known, values, level)
    edges = np.r_[0, np.flatnonzero(known)[1:-1], len(values) - 1]
    spare = max(len(edges) - _SEGMENT, 0)
    total, shares = np.zeros_like(values), np.zeros(len(values))
    for first in np.linspace(0, spare, math.ceil(spare / _HOP) + 1).astype(int):
        segment = slice(edges[first], edges[first : first + _SEGMENT][-1] + 1)
        if not known[segment].all():
            share = np.hanning(segment.stop - segment.start + 2)[1:-1] ** 2
            total[segment] += share * _fit((values[segment] - level) / scale)
            shares[segment] += share
    return np.where(known, values, level + scale * total / np.where(known, 1, shares))


def _fit(values: Array) -> Array:
    n, times, dual = len(values), np.flatnonzero(np.isfinite(values)), np.nan_to_num(values)
    if not dual.any():
        return dual
    envelopes = np.exp(-np.outer(_DECAYS, np.arange(n)).clip(max=20 * n) / n)
    envelopes /= np.linalg.norm(envelopes, axis=1, keepdims=True)
    size, lags = fft.next_fast_len(_OVERSAMPLING * n), times[:, None] - times
    products = envelopes[:, times, None] * envelopes[:, None, times]
    coefficients = fft.fft(envelopes * dual, size)
    for floor in _FLOORS:
        power = np.abs(coefficients) ** 2
        power += (np.roll(power, 1, axis=1) + np.roll(power, -1, axis=1)) / 2  # a line lies between atoms
        variances = power / power.max() + floor
        gram = np.sum(products * fft.ifft(variances).take(lags, axis=1), axis=0)
        gram[np.diag_indices(len(times))] *= 1 + _RIDGE
        dual[times] = linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), values[times])
        coefficients = variances * fft.fft(envelopes * dual, size)
    return np.asarray(np.sum(envelopes * fft.ifft(coefficients)[:, :n], axis=0))
