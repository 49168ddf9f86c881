"""Guessing an optimal basis: columns ranked by a few steps of Chambolle and Pock's method (2011).

On basis pursuit that is Bregmanized operator splitting (Zhang, Burger, Bresson and Osher 2010). A step costs
about as much as a pivot, and the first few dozen each save several.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import allocating_step, step
from bregflow.solvers.core.lanes import WIDTH, greater, like, load, padded_zeros, store, total, where
from bregflow.solvers.core.vector_kernels import (
    add_chosen,
    correlate,
    correlate_chosen,
    fill,
    gather_nonzeros,
)

_RELAXATION = 1.6
# From this many entries on, only one step in so many reads the columns below this fraction of their bounds.
_LARGE, _SCREENED, _NEAR = 50_000, 6, 0.7
# A norm this many times a Gaussian matrix's is that of a common mean, or of very coherent columns.
_SKEWED = 2.5
# An entry of x that has left the support dies away, and is negligible below this.
_FADED = 1e-4
# Ranks are told apart to this fraction of a column's bound, and up to this many bounds.
_RESOLUTION, _CEILING = 1 / 128, 2.0
_BUCKETS = int(_CEILING / _RESOLUTION) + 1


@step
def _near_bounds(u: Array, x: Array, lower: Array, upper: Array, near: Array) -> int:
    """List the columns that are in x or may soon be, and return their number."""
    count = 0
    for j in range(u.size):
        near[count] = j
        count += (abs(x[j]) > _FADED) | (u[j] >= _NEAR * upper[j]) | (u[j] <= _NEAR * lower[j])
    return count


@allocating_step
def guess(unit: Array, b: Array, lower: Array, upper: Array, balance: float, steps: int, u: Array) -> bool:
    """Store in u the dual values Aᵀy, plus x in the units of the step. They pass their bounds where x ≠ 0.

    `balance` is the ratio of the size of x to that of y. The steps suit a Gaussian matrix, and shorten if
    A shows itself to be larger. Returns False at once if a large A is so much larger that they are futile.
    """
    n, m = len(unit), b.size
    wide, tall = padded_zeros((3, n), np.float32), padded_zeros((3, m), np.float32)
    x, sparse, values, support = wide[0], wide[1], wide[2], padded_zeros(n, np.int64)
    y, image, latest = tall[0], tall[1], tall[2]
    norm = 1 + np.sqrt(n / m)
    for i in range(0, m, WIDTH):
        store(y, i, load(b, i) * (1 / (balance * norm)))
    near, count = padded_zeros(n, np.int64), 0
    for turn in range(steps):
        if turn < 2 * _SCREENED or n * m < _LARGE or not turn % _SCREENED:
            correlate(unit, y, u)
            count = _near_bounds(u[:n], x, lower, upper, near) if n * m >= _LARGE else 0
        else:
            correlate_chosen(unit, near[:count], y, values)
            for place in range(count):
                u[near[place]] = values[place]
        primal, dual = balance / norm, _RELAXATION / (balance * norm)
        moved = moved_image = like(x, 0)
        for j in range(0, n, WIDTH):
            before, low, high = load(x, j), load(lower, j), load(upper, j)
            value = load(u, j, n) + before * (1 / primal)
            after = primal * (value - where(value > high, high, greater(value, low)))
            moved = moved + (after - before) * (after - before)
            store(u, j, value)
            store(sparse, j, after)
            store(x, j, before + _RELAXATION * (after - before))
        fill(latest, 0.0)
        add_chosen(unit, support[: gather_nonzeros(sparse, support, values)], values, 1.0, latest)
        for i in range(0, m, WIDTH):
            change = load(latest, i) - load(image, i)
            moved_image = moved_image + change * change
            store(y, i, load(y, i) + dual * (load(b, i) - load(latest, i) - change))
            store(image, i, load(image, i) + _RELAXATION * change)
        if total(moved_image) > norm**2 * total(moved):
            norm = 1.1 * np.sqrt(total(moved_image) / total(moved))
            if n * m >= _LARGE and norm > _SKEWED * (1 + np.sqrt(n / m)):
                return False
    return True


@step
def _bucket(value: float, lower: float, upper: float) -> int:
    """From 0, for a column whose cost is fixed, to `_BUCKETS` for the least likely."""
    if lower == upper:
        return 0
    # Without a lower bound in reach, the most negative values are the least likely.
    nearness = (value / upper + 1) / 2 if lower < -upper else abs(value) / upper
    return _BUCKETS - int(min(nearness, _CEILING) / _RESOLUTION) if nearness > 0 else _BUCKETS


@allocating_step
def rank(n: int, u: Array, lower: Array, upper: Array, order: Array) -> None:
    """Sort the columns by counting, the likeliest first."""
    starts, buckets = padded_zeros(_BUCKETS + 2, np.int32), padded_zeros(n, np.int32)
    for j in range(n):
        buckets[j] = _bucket(u[j], lower[j], upper[j])
        starts[buckets[j] + 1] += 1
    for bucket in range(_BUCKETS):
        starts[bucket + 1] += starts[bucket]
    for j in range(n):
        order[starts[buckets[j]]] = j
        starts[buckets[j]] += 1
