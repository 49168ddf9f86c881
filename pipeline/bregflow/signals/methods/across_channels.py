"""A channel's gaps, from the other channels where those are known.

For the vector autoregression, see Lütkepohl, "New introduction to multiple time series analysis" (2005).
"""

from contextlib import suppress

import numpy as np
from scipy import linalg, ndimage

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.signals.methods import interpolation
from bregflow.signals.methods.autoregression import across_gaps
from bregflow.signals.models.base import Measurements

# Long lags are spaced out: they serve slow changes only.
_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])
_SAMPLES_PER_COEFFICIENT = 6
# The banded system has fewer lags if it would take more operations than this for each sample of the chunk.
_MOST_WORK = 50_000
# In units of the regressors' mean square. Both fits hold back more, the more of the signal they leave
# unexplained.
_RIDGE, _RIDGE_PER_UNEXPLAINED = 1e-9, 0.02
# A regression is fitted to x[t] − this × x[t − 1], so that drift, which the residual carries, does not steer
# it.
_WHITENING = 0.8
# The residual's memory is measured at this lag.
_MEMORY_LAG = 8


def _standardised(measured: Measurements) -> tuple[Array, Array, float, float]:
    """The channel and then its companions, interpolated; where they are missing; its own level and size."""
    assert measured.companions is not None
    values = np.concatenate([measured.values[..., None], measured.companions], axis=-1)
    values = values[..., np.isfinite(values).reshape(-1, values.shape[-1]).any(axis=0)]
    missing, axes = np.isnan(values), tuple(range(values.ndim - 1))
    levels, sizes = np.nanmean(values, axes), np.nanstd(values, axes)
    x = np.nan_to_num(values - levels) / np.where(sizes, sizes, 1)
    for channel in range(x.shape[-1]):
        x[..., channel] = interpolation.linear(x[..., channel], ~missing[..., channel])
    return x, missing, levels[0], sizes[0]


def by_vector_autoregression(measured: Measurements, reach: int) -> Array:
    x, missing, level, size = _standardised(measured)
    return np.asarray(level + size * _jointly(x, missing, reach)[:, 0])


def by_regression(measured: Measurements, reach: int, order: int) -> Array:
    """On the companions up to `reach` away.

    What they leave unexplained is carried across the gaps by an autoregression of this order, or else fades.
    """
    x, missing, level, size = _standardised(measured)
    if x.ndim == 2 and missing[:, 1:].any():
        x = _jointly(x, missing, 3)
    known, others = measured.known, x[..., 1:]
    most = (known.sum() / _SAMPLES_PER_COEFFICIENT / max(others.shape[-1], 1) - 1) / (2 * known.ndim)
    lags = [2**power for power in range(reach.bit_length()) if power + 1 <= most]
    shifted = [
        others.take(np.arange(n) + sign * lag, axis, mode="clip")
        for axis, n in enumerate(known.shape)
        for lag in lags
        for sign in (-1, 1)
    ]
    design = np.concatenate([others, *shifted, np.ones((*known.shape, 1))], axis=-1)
    if not (pairs := known[1:] & known[:-1]).any():
        return measured.baseline("linear")
    whitened = ((v[1:] - _WHITENING * v[:-1])[pairs] for v in (design, x[..., :1]))
    predicted = design @ _ridge_fit(*whitened)[:, 0]
    residual = (x[..., 0] - predicted) * known
    if order:
        carried = across_gaps(Measurements(np.where(known, residual, np.nan), measured.model), order)
        return np.asarray(level + size * (predicted + carried))
    overlap = known[_MEMORY_LAG:] & known[:-_MEMORY_LAG]
    early, late = residual[:-_MEMORY_LAG][overlap], residual[_MEMORY_LAG:][overlap]
    memory = max(2 * (early @ late) / (early @ early + late @ late + 1e-300), 1e-3) ** (1 / _MEMORY_LAG)
    fading = interpolation.linear(residual, known) * memory ** ndimage.distance_transform_edt(~known)
    return np.asarray(level + size * (predicted + fading))


def _ridge_fit(design: Array, targets: Array) -> Array:
    gram, moments = design.T @ design, design.T @ targets
    unit = (np.trace(gram) / len(gram) or 1.0) * np.eye(len(gram))
    plain = np.linalg.solve(gram + _RIDGE * unit, moments)
    unexplained = np.sum((targets - design @ plain) ** 2) / (np.sum(targets**2) or 1.0)
    return np.linalg.solve(gram + (_RIDGE + _RIDGE_PER_UNEXPLAINED * unexplained**2) * unit, moments)


def _jointly(x: Array, missing: Array, reach: int) -> Array:
    """x, with the missing entries of all channels at the values that make the whitened innovations least."""
    (n, channels), (times, places) = x.shape, np.nonzero(missing)
    widths = [(np.searchsorted(times, times + lag, "right") - np.arange(len(times))).max() for lag in _LAGS]
    fitting = np.arange(1, len(_LAGS) + 1) * channels * _SAMPLES_PER_COEFFICIENT <= n - _LAGS
    lags = _LAGS[fitting & (reach >= _LAGS) & (len(times) * np.square(widths) <= _MOST_WORK * n)]
    if not lags.size:
        return x
    x, longest, complete = x.copy(), lags[-1], ~missing[lags[-1] :].any(axis=1)
    rows = complete if complete.mean() > 0.5 else slice(None)
    # Where few rows are whole the first fit rests on interpolation, and a second is worth its time.
    with suppress(linalg.LinAlgError):
        for _ in range(1 if complete.mean() > 0.8 else 2):
            design = np.hstack([x[longest - lag : n - lag] for lag in lags])
            coefficients = _ridge_fit(design[rows], x[longest:][rows])
            errors = x[longest:] - design @ coefficients
            covariance = errors[rows].T @ errors[rows] / len(errors[rows])
            precision = np.linalg.inv(covariance + _RIDGE * np.eye(channels))
            taps = np.concatenate([[np.eye(channels)], -coefficients.reshape(-1, channels, channels)])
            every, weighted, gradient = np.append(0, lags), errors @ precision, np.zeros_like(x)
            for lag, tap in zip(every, taps, strict=True):
                gradient[longest - lag : n - lag] += weighted @ tap.T
            products = np.einsum("aij,bkj->abik", taps @ precision, taps, order="C")
            bands = _normal_bands(times.copy(), places.copy(), products, every, n, widths[len(lags) - 1])
            bands[0] += 1  # the first rows enter few predictions, and stay near their start
            x[missing] -= linalg.solveh_banded(bands, gradient[missing], lower=True, check_finite=False)
    return x


@kernel
def _normal_bands(times: Array, places: Array, products: Array, lags: Array, n: int, width: int) -> Array:
    """The lower bands of the Hessian in the missing entries. `products` has its terms, by pairs of lags."""
    index = np.full(2 * lags[-1] + 1, -1)
    for a in range(len(lags)):
        index[lags[a]] = a
    bands = np.zeros((width, len(times)))
    for i in range(len(times)):
        for j in range(i, min(i + width, len(times))):
            apart = times[j] - times[i]
            if apart > lags[-1]:
                break
            for b in range(len(lags)):
                a = index[lags[b] + apart]
                if a >= 0 and lags[-1] <= times[j] + lags[b] < n:
                    bands[j - i, i] += products[a, b, places[i], places[j]]
    return bands
