"""The exact prox of one-dimensional total variation, by the taut string (Davies and Kovac 2001)."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel


@kernel
def taut_string(v: Array, t: float) -> Array:
    """The slopes of the shortest path that stays within t of the running sum of v, and ends on it."""
    n = len(v)
    x = np.empty(n)
    start, offset = 0, 0.0
    while start < n:
        # The range of slopes with which a straight piece from `start` still fits in the tube.
        total, low, high, low_at, high_at = offset, -np.inf, np.inf, start, start
        slope, end = 0.0, n - 1
        for i in range(start, n):
            total += v[i]
            width = t if i < n - 1 else 0.0
            floor, ceiling = (total - width) / (i - start + 1), (total + width) / (i - start + 1)
            if floor > high:
                slope, end, offset = high, high_at, -t
                break
            if ceiling < low:
                slope, end, offset = low, low_at, t
                break
            if floor >= low:
                low, low_at = floor, i
            if ceiling <= high:
                high, high_at = ceiling, i
            slope = floor
        for i in range(start, end + 1):
            x[i] = slope
        start = end + 1
    return x
