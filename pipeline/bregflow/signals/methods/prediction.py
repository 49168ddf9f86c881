"""A last pass over a series: make the error of a linear predictor, learned from the sparse solution, sparse.

This is the interpolation of Janssen, Veldhuis and Vries ("Adaptive interpolation of discrete-time signals
that can be modeled as autoregressive processes", 1986), with each error weighted by its local size, so that a
heartbeat or a glottal pulse is not smeared over its neighbours.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.signals.models.base import Measurements

# Further passes fit the predictor to its own guesses, and the held-out error grows again.
_PASSES = 2
# Samples over which the size of the prediction error is averaged, and its floor as a fraction of the median.
_SPREAD = 1.5
_FLOOR = 0.3
# Keeps both systems positive definite when the signal is exactly predictable.
_RIDGE = 1e-11
# A predictor needs this many samples for each of its coefficients.
_SAMPLES_PER_COEFFICIENT = 8


def refine(measured: Measurements, estimate: Array, order: int) -> Array:
    """`estimate`, with its missing samples solved for again."""
    x = estimate - measured.trend
    scale = np.abs(x).max()
    order = min(order, len(x) // _SAMPLES_PER_COEFFICIENT)
    if scale == 0 or order < 2 or measured.known.all():
        return estimate
    x /= scale
    # The first and last samples enter too few predictions to be pinned by them.
    free = ~measured.known
    free[:order] = False
    weights = np.ones(len(x) - order)
    try:
        for _ in range(_PASSES if free.any() else 0):
            lagged = np.ascontiguousarray(sliding_window_view(x, order + 1))
            taps = _predictor(lagged, weights)
            energy = ndimage.gaussian_filter1d((lagged @ taps) ** 2, _SPREAD)
            weights = 1 / (energy + _FLOOR * np.median(energy) + _RIDGE * energy.mean() + _RIDGE**2)
            x[free] -= _correction(x, free, taps, weights)
    except linalg.LinAlgError:
        return estimate
    return np.asarray(measured.trend + scale * x)


def _predictor(lagged: Array, weights: Array) -> Array:
    """The filter, ending in 1, whose output has the least weighted energy."""
    covariance = (lagged.T * weights) @ lagged
    past = covariance[:-1, :-1] + _RIDGE * np.trace(covariance) * np.eye(len(covariance) - 1)
    return np.append(-np.linalg.solve(past, covariance[:-1, -1]), 1.0)


def _correction(x: Array, free: Array, taps: Array, weights: Array) -> Array:
    gradient = np.convolve(weights * np.correlate(x, taps), taps)[free]
    bands = _normal_bands(np.flatnonzero(free), taps, np.pad(weights, len(taps) - 1))
    bands[0] *= 1 + _RIDGE
    return np.asarray(linalg.cho_solve_banded((linalg.cholesky_banded(bands, lower=True), True), gradient))


@kernel
def _normal_bands(positions: Array, taps: Array, weights: Array) -> Array:
    """The lower bands of FᵀWF at `positions`, where F filters by `taps`. `weights` is zero-padded."""
    order = len(taps) - 1
    reverse = taps[::-1].copy()
    bands = np.zeros((order + 1, len(positions)))
    for i in range(len(positions)):
        for j in range(i, len(positions)):
            lag = positions[j] - positions[i]
            if lag > order:
                break
            shared, earlier = weights[positions[j] :], reverse[lag:]
            total = 0.0
            for k in range(order + 1 - lag):
                total += shared[k] * reverse[k] * earlier[k]
            bands[j - i, i] = total
    return bands
