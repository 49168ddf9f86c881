"""Dropouts and clipped peaks, from a long autoregression that is fitted around each.

The samples are those that make the prediction error least: Janssen, Veldhuis and Vries, "Adaptive
interpolation of discrete-time signals that can be modeled as autoregressive processes" (1986).
"""

from contextlib import suppress

import numpy as np
from scipy import fft, linalg

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.signals.gaps import runs
from bregflow.signals.models.base import Measurements

# A fit sees this many times its order on each side, under a sine to the fourth. That was 0.3 dB better than a
# flat window of half the length, on music and speech. Fitting again to the filled gap gained nothing.
CONTEXT = 4
# Near an end the order is lowered, by up to this factor. Beyond that, the gap is predicted from one side.
_MOST_LOWERING = 8
# Other gaps within the model's reach are solved for too, up to this many samples in all.
_MOST_UNKNOWN = 512
# A fill that is this many times larger than all around it comes from rounding error.
_RUNAWAY = 4.0
# Peaks are solved for in hops of at least this many samples, so many times over. Where up to the first
# fraction is clipped the whole step is taken, and from the second on none: there the fit learns its own
# guesses.
_SHORTEST_HOP, _PASSES, _CLIPPED_FRACTIONS = 256, 3, (0.08, 0.35)
# A model that is fitted to the last guess holds the next one back, so a step goes this many times as far. On
# a trumpet that gained 2 dB, and elsewhere it changed little.
_OVERRELAXATION = 1.4
# Keep the systems positive definite when the signal is exactly predictable.
_WHITE_FLOOR, _RIDGE = 1e-9, 1e-12


def across_gaps(measured: Measurements, order: int) -> Array:
    x, known = measured.baseline("linear") - measured.trend, measured.known
    for start, stop in runs(~known).tolist():
        first, last = max(start - CONTEXT * order, 0), min(stop + CONTEXT * order, len(x))
        around, seen, gap = x[first:last], known[first:last], np.arange(start, stop) - first
        distance = np.maximum(gap[0] - np.arange(len(seen)), np.arange(len(seen)) - gap[-1]).clip(0)
        weights = np.cos(np.pi / 2 * distance / (CONTEXT * order + 1)) ** 4 * seen
        level = np.average(around, weights=weights) if weights.any() else 0.0
        if seen.any() and (size := np.abs(around - level).max()):
            with suppress(linalg.LinAlgError):
                filled = _across_gap((around - level) / size, seen, weights, gap, order)
                if np.abs(filled).max() < _RUNAWAY:
                    around[gap] = level + size * filled
    return np.asarray(x + measured.trend)


def _across_gap(x: Array, known: Array, weights: Array, gap: Array, order: int) -> Array:
    before, after = gap[0], len(x) - 1 - gap[-1]
    two_sided = min(before, after) * _MOST_LOWERING >= order
    stretches = np.sort(np.diff(runs(known)).ravel())
    order = min(order, stretches[-2:].sum() // 3, min(before, after) if two_sided else max(before, after))
    taps = _burg(x.astype(np.float32), weights.astype(np.float32), known, int(order))
    if not two_sided:
        past = x[:before] if before > after else x[: gap[-1] : -1]
        return _predicted(past, taps, len(gap))[:: 1 if before > after else -1]
    near = np.arange(max(gap[0] - order, order), min(gap[-1] + order + 1, len(x) - order))
    free = near[~known[near]] if np.sum(~known[near]) <= _MOST_UNKNOWN else gap
    lags, gradient = _normal_equations(x, taps)
    if len(free) == len(gap):
        return np.asarray(x[gap] - linalg.solve_toeplitz(lags[: len(gap)], gradient[gap], check_finite=False))
    x[free] -= _solved(lags[np.abs(free[:, None] - free)], gradient[free])
    return np.asarray(x[gap])


def over_peaks(measured: Measurements, estimate: Array, order: int) -> Array:
    """`estimate`, with its clipped samples solved for again, within the model's bounds."""
    x, lost = estimate - measured.trend, ~measured.known
    lost[:order] = lost[-order:] = False
    lower, upper = (
        measured.model.finish(measured, np.full(len(x), end)) - measured.trend for end in (-np.inf, np.inf)
    )
    hop = max(2 * order, _SHORTEST_HOP)
    taper = np.sin(np.pi * (np.arange(5 * hop) + 0.5) / (5 * hop)) ** 2
    x, lost, lower, upper = (np.pad(values, (2 * hop, 3 * hop)) for values in (x, lost, lower, upper))
    for start in [*range(0, len(estimate), hop)] * _PASSES:
        around, margin = x[start : start + 5 * hop], hop // 4
        free = np.flatnonzero(lost[start + 2 * hop - margin : start + 3 * hop + margin]) + 2 * hop - margin
        step = np.interp(len(free) / (hop + 2 * margin), _CLIPPED_FRACTIONS, (_OVERRELAXATION, 0))
        if not (step and (own := (free >= 2 * hop) & (free < 3 * hop)).any()):
            continue
        with suppress(linalg.LinAlgError):
            lags, gradient = _normal_equations(around, _yule_walker(around * taper, order))
            limits = lower[start + free] - around[free], upper[start + free] - around[free]
            change = _bounded(lags[np.abs(free[:, None] - free)], gradient[free], *limits)
            around[free[own]] += (step * change).clip(*limits)[own]
    return np.asarray(measured.trend + x[2 * hop : -3 * hop])


def _bounded(matrix: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Newton's step, found again with the entries that pass their bounds held at them."""
    step = -_solved(matrix, gradient)
    inside = (step > lower) & (step < upper)
    if inside.any() and not inside.all():
        step = np.where(inside, 0, step.clip(lower, upper))
        step[inside] = -_solved(matrix[np.ix_(inside, inside)], (gradient + matrix @ step)[inside])
    return np.asarray(step.clip(lower, upper))


def _solved(matrix: Array, right: Array) -> Array:
    return np.asarray(
        linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), right, check_finite=False)
    )


def _normal_equations(x: Array, taps: Array) -> tuple[Array, Array]:
    """A row of FᵀF from its diagonal on, and FᵀFx, for the filter F. Both are wrong near the ends."""
    n = fft.next_fast_len(len(x) + len(taps), real=True)
    response = np.abs(fft.rfft(taps, n)) ** 2
    lags = fft.irfft(response, n)
    lags[0], lags[len(taps) :] = lags[0] * (1 + _RIDGE), 0
    return lags, fft.irfft(response * fft.rfft(x, n), n)


def _yule_walker(x: Array, order: int) -> Array:
    n = fft.next_fast_len(len(x) + order, real=True)
    lags = fft.irfft(np.abs(fft.rfft(x, n)) ** 2, n)[: order + 1]
    lags[0] *= 1 + _WHITE_FLOOR
    return np.append(1.0, -linalg.solve_toeplitz(lags[:-1], lags[1:], check_finite=False))


@kernel
def _predicted(past: Array, taps: Array, count: int) -> Array:
    x = np.zeros(len(past) + count)
    x[: len(past)] = past
    for t in range(len(past), len(x)):
        for lag in range(1, len(taps)):
            x[t] -= taps[lag] * x[t - lag]
    return x[len(past) :]


@kernel
def _burg(x: Array, weights: Array, known: Array, order: int) -> Array:
    """Burg's filter, which starts with 1, from the weighted errors within each stretch of known samples."""
    edges = [t for t in range(len(x) + 1) if (t < len(x) and known[t]) != (t > 0 and known[t - 1])]
    forward, backward, taps = x.copy(), x.copy(), np.zeros(order + 1)
    taps[0] = 1
    for k in range(1, order + 1):
        product, energy = np.float32(0), np.float32(1e-30)
        for i in range(0, len(edges), 2):
            f, b, w = forward[edges[i] + k : edges[i + 1]], backward[edges[i] :], weights[edges[i] + k // 2 :]
            for t in range(len(f)):
                product += w[t] * f[t] * b[t]
                energy += w[t] * (f[t] * f[t] + b[t] * b[t])
        reflection = np.float32(-2) * product / energy
        for i in range(0, len(edges), 2):
            f, b = forward[edges[i] + k : edges[i + 1]], backward[edges[i] :]
            for t in range(len(f)):
                f[t], b[t] = f[t] + reflection * b[t], b[t] + reflection * f[t]
        for j in range(k // 2 + 1):
            taps[j], taps[k - j] = taps[j] + reflection * taps[k - j], taps[k - j] + reflection * taps[j]
    return taps
