"""The dual vector of a support, by conjugate gradients (Polak and Ribière 1969) that keep its equalities.

They minimize the squared excess of |Aᵀy| over the weights, less a margin that shrinks, and stop as soon as no
weight is exceeded. That takes a few passes over A, and some tens at the edge of the transition.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import allocating_step, step
from bregflow.solvers.basis_pursuit.kernels import chosen as sets
from bregflow.solvers.basis_pursuit.kernels.arrays import Stored, correlations, read_column
from bregflow.solvers.basis_pursuit.kernels.chosen import Chosen
from bregflow.solvers.core.lanes import (
    WIDTH,
    greater,
    largest,
    like,
    load,
    padded_empty,
    padded_zeros,
    size,
    store,
    total,
    where,
)
from bregflow.solvers.core.vector_kernels import (
    add_chosen,
    correlate_chosen,
    fill,
    gather_nonzeros,
    inner,
    scale_into,
)

# The passes allowed: one for so many rows, within these limits. The simplex method costs about twice that.
_ROWS_PER_PASS, _FEWEST_PASSES, PASSES = 6, 8, 120
_INSIDE = 0.9999
# The first margin, and the passes over which it halves.
_MARGIN, _HALVING = 0.15, 6
# The best y is taken to be within this fraction of ‖y‖, which bounds from below the best that can be had.
_NEAR = 0.55
_NEWTON_STEPS = 3
# Columns that exceed their weights are copied, up to so many for each row.
_COPIES_PER_ROW = 3


@step
def _excess(v: Array, u: Array, t: float, bounds: tuple[float, float], excess: Array) -> tuple[float, ...]:
    """Store what v + tu has outside the bounds.

    Returns the first two derivatives in t of half its squared length, its ℓ1 norm and its largest entry.
    """
    slope = curvature = norm = top = like(v, 0)
    for j in range(0, v.size, WIDTH):
        along = load(u, j)
        value = load(v, j) + t * along
        outside = value - where(value > bounds[1], like(v, bounds[1]), greater(value, bounds[0]))
        store(excess, j, outside)
        slope, curvature = slope + outside * along, curvature + where(size(outside) > 0, along * along, 0)
        norm, top = norm + size(outside), greater(size(outside), top)
    return total(slope), total(curvature), total(norm), largest(top)


@step
def _relative_products(A: Stored, y: Array, factors: Array, v: Array) -> None:
    correlations(A, y, v)
    for j in range(0, v.size, WIDTH):
        store(v, j, load(v, j) * load(factors, j))


@allocating_step
def descend(
    A: Stored, chosen: Chosen, k: int, columns: Array, weights: Array, nonnegative: bool, y: Array
) -> tuple[bool, int]:
    """Fill y, so that the chosen columns meet their targets. Returns whether the others are inside their
    weights, but for the last correction of y, and the passes over A.
    """
    m, n = y.size, weights.size
    wide, tall = padded_zeros((5, n), np.float64), padded_zeros((3, m), np.float64)
    v, u, excess, factors, values = wide[0], wide[1], wide[2], wide[3], wide[4]
    gradient, before, direction = tall[0][:m], tall[1][:m], tall[2][:m]
    copies, integers = (
        padded_empty((min(n, _COPIES_PER_ROW * m), m), np.float64),
        padded_zeros((2, n), np.int64),
    )
    places, slots, copied = integers[0], integers[1], 0
    for j in range(n):
        factors[j] = 1 / weights[j]
    for place in range(k):
        factors[chosen.indices[place]] = 0
    fill(y, 0.0)
    if not sets.pin(chosen, k, columns, columns, y):
        return False, 0
    _relative_products(A, y, factors, v)
    for passes in range(1, min(max(m // _ROWS_PER_PASS, _FEWEST_PASSES), PASSES) + 1):
        level = 1 - _MARGIN / (1 + (passes - 1) / _HALVING)
        bounds = (-1e300 if nonnegative else -level), level
        _, _, norm, top = _excess(v, u, 0.0, bounds, excess)
        if not norm < np.inf or level + top < _INSIDE:
            return norm < np.inf and sets.pin(chosen, k, columns, columns, y), passes
        count = gather_nonzeros(excess, places, values)
        for place in range(count):
            j = places[place]
            if not slots[j]:
                if copied == len(copies):
                    return False, passes
                read_column(A, j, copies[copied])
                slots[j] = copied = copied + 1
            places[place], values[place] = slots[j] - 1, values[place] * factors[j]
        fill(gradient, 0.0)
        add_chosen(copies, places[:count], values, 1.0, gradient)
        correlate_chosen(columns, chosen.rows[:k], gradient, chosen.precise[0])
        sets.solve_gram(chosen, k, chosen.precise[0], chosen.precise[1])
        add_chosen(columns, chosen.rows[:k], chosen.precise[1], -1.0, gradient)
        energy = inner(gradient, gradient)
        if not inner(excess, v) - _NEAR * np.sqrt(energy * inner(y, y)) < norm:
            return False, passes
        kept = max(energy - inner(gradient, before), 0.0) / inner(before, before) if passes > 1 else 0.0
        for i in range(0, m, WIDTH):
            store(direction, i, kept * load(direction, i) - load(gradient, i))
        scale_into(before, 1.0, gradient)
        _relative_products(A, direction, factors, u)
        t = 0.0
        for _ in range(_NEWTON_STEPS):
            slope, curvature, _, _ = _excess(v, u, t, bounds, excess)
            t -= slope / curvature if curvature else 0.0
        for i in range(0, m, WIDTH):
            store(y, i, load(y, i, m) + t * load(direction, i), m)
        for j in range(0, n, WIDTH):
            store(v, j, load(v, j) + t * load(u, j))
    return False, passes + 1
