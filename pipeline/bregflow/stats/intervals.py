"""95% intervals for proportions, means and quantiles."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, stdtrit

from bregflow.arrays import Array

# The normal quantile of a two-sided 95% interval.
Z_95 = 1.959963984540054
_TAIL = 0.025

# An estimate, and the lower and upper ends of its interval.
Estimate = tuple[float, float, float]
UNKNOWN = (np.nan, np.nan, np.nan)


def wilson(successes: ArrayLike, trials: ArrayLike) -> tuple[Array, Array]:
    """Wilson's 95% score interval. With no trials it is [0, 1]."""
    hits, total = np.asarray(successes, dtype=float), np.asarray(trials, dtype=float)
    centre = hits + Z_95**2 / 2
    spread = Z_95 * np.sqrt(hits * (total - hits) / np.maximum(total, 1) + Z_95**2 / 4)
    lower, upper = (centre - spread) / (total + Z_95**2), (centre + spread) / (total + Z_95**2)
    return np.where(hits == 0, 0.0, lower), np.where(hits == total, 1.0, upper)


def paired_share(first: Array, second: Array) -> Estimate:
    """The difference of two shares of the same trials, by Bonett and Price's adjusted Wald interval."""
    count = len(first)
    wins, losses = np.count_nonzero(first & ~second), np.count_nonzero(second & ~first)
    gain, loss = (wins + 1) / (count + 2), (losses + 1) / (count + 2)
    spread = Z_95 * ((gain + loss - (gain - loss) ** 2) / (count + 2)) ** 0.5
    return (wins - losses) / count, max(gain - loss - spread, -1.0), min(gain - loss + spread, 1.0)


def mean(values: Array) -> Estimate:
    """The mean of the finite values, with Student's interval. One value has none."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return (float(values[0]), np.nan, np.nan) if len(values) else UNKNOWN
    centre = float(values.mean())
    spread = float(stdtrit(len(values) - 1, 1 - _TAIL) * values.std(ddof=1) / len(values) ** 0.5)
    return centre, centre - spread, centre + spread


def mean_share(values: Array) -> Estimate:
    """The mean of values in [0, 1]. Student's interval would vanish when all agree, so 0 and 1 join them."""
    values = values[np.isfinite(values)]
    if not len(values):
        return UNKNOWN
    lower, upper = mean(np.append(values, 0.0))[1], mean(np.append(values, 1.0))[2]
    return float(values.mean()), max(lower, 0.0), min(upper, 1.0)


@lru_cache(maxsize=64)
def _ranks(count: int, share: float) -> tuple[int, int]:
    """The places in a sorted sample that each miss the quantile at most 2.5% of the time."""
    below = bdtr(np.arange(count + 1), count, share)
    return int(np.searchsorted(below, _TAIL, side="right")) - 1, int(np.searchsorted(below, 1 - _TAIL))


def quantile(values: Array, share: float) -> Estimate:
    """A quantile of the values that are not NaN, between two order statistics, whatever their distribution.

    An end is NaN where the sample is too small to have one: a median needs six values.
    """
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered):
        return UNKNOWN
    place = share * (len(ordered) - 1)
    below, above = float(ordered[int(place)]), float(ordered[int(np.ceil(place))])
    # np.quantile gives NaN beside an infinite value.
    estimate = below if below == above else (1 - place % 1) * below + place % 1 * above
    ends = (float(ordered[r]) if 0 <= r < len(ordered) else np.nan for r in _ranks(len(ordered), share))
    return estimate, next(ends), next(ends)
