"""Intervals for proportions."""

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array

# The normal quantile of a two-sided 95% interval.
Z_95 = 1.959963984540054


def wilson(successes: ArrayLike, trials: ArrayLike) -> tuple[Array, Array]:
    """Wilson's 95% score interval. With no trials it is [0, 1]."""
    hits, total = np.asarray(successes, dtype=float), np.asarray(trials, dtype=float)
    centre = hits + Z_95**2 / 2
    spread = Z_95 * np.sqrt(hits * (total - hits) / np.maximum(total, 1) + Z_95**2 / 4)
    lower, upper = (centre - spread) / (total + Z_95**2), (centre + spread) / (total + Z_95**2)
    return np.where(hits == 0, 0.0, lower), np.where(hits == total, 1.0, upper)
