"""How quickly a quantity shrinks with n."""

import numpy as np

from bregflow.arrays import Array
from bregflow.stats.intervals import UNKNOWN, Z_95, Estimate


def exponent(n: Array, estimate: Array, lower: Array, upper: Array) -> Estimate:
    """The a in |estimate| ∝ nᵃ, by weighted least squares on logarithms.

    It uses the values whose interval excludes zero, and is unknown unless there are two, all of one sign.
    """
    used = (lower * upper > 0) & (lower < upper)
    if np.count_nonzero(used) < 2 or len(set(np.sign(estimate[used]))) > 1:
        return UNKNOWN
    weight = (2 * Z_95 / np.log(upper[used] / lower[used])) ** 2
    x = np.log(n[used]) - np.average(np.log(n[used]), weights=weight)
    information = float(weight @ x**2)
    slope = float(weight @ (x * np.log(np.abs(estimate[used])))) / information
    return slope, slope - Z_95 / information**0.5, slope + Z_95 / information**0.5
