"""Compiled steps of the greedy start, between its passes over A."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.basis_pursuit.kernels.inverse_factor import coordinates_of, extend, solve_gram
from bregflow.solvers.core.vector_kernels import add, correlate, dot

# A column enters the fit when its correlation is above this fraction of the largest, or above √(2·ln(n/m) +
# 4.1) deviations, which lets in about m/30 by chance.
_NEAR_LARGEST, _STANDS_OUT = 0.7, 4.1

State = tuple[Array, Array, Array, Array, Array]
"""The chosen indices, those columns in double and single precision, their inverse factor and their values."""


@kernel
def standing_out(c: Array, m: int, nonnegative: bool) -> Array:
    """Where the correlations c are large. Nowhere, if they are not all finite."""
    deviation, largest = np.sqrt(dot(c, c) / c.size), 0.0
    for j in range(c.size):
        largest = max(largest, c[j] if nonnegative else abs(c[j]))
    by_chance = deviation * np.sqrt(2 * np.log(max(c.size / m, 1.0)) + _STANDS_OUT)
    threshold = min(_NEAR_LARGEST * largest, by_chance) if deviation < np.inf else np.inf
    indices, count = np.empty(c.size, np.int64), 0
    for j in range(c.size):
        indices[count] = j
        count += (c[j] if nonnegative else abs(c[j])) > threshold
    return indices[:count]


@kernel
def enter(state: State, k: int, products: Array) -> int:
    """Take on the columns that wait after the first k, except dependent ones. Return the new count.

    `products` has a row for each of them, with its products with all the columns.
    """
    chosen, exact, single, inverse, values = state
    origins, row, first = np.arange(chosen.size), np.empty(chosen.size, np.float32), k
    for place in range(first, first + len(products)):
        for i in range(k):
            row[i] = products[place - first, origins[i]]
        if extend(inverse, coordinates_of(inverse, row[:k]), float(products[place - first, place])):
            if k < place:
                for i in range(exact.shape[1]):
                    exact[k, i], single[k, i] = exact[place, i], single[place, i]
            chosen[k], origins[k], values[k], k = chosen[place], place, 0.0, k + 1
    return k


@kernel
def refit(state: State, k: int, residual: Array) -> None:
    """Move what the k chosen columns explain of the residual into their values, in single precision."""
    _, _, single, inverse, values = state
    products = np.empty(k, np.float32)
    correlate(single[:k], residual, products)
    change = solve_gram(inverse, products)
    for i in range(k):
        values[i] += change[i]
        add(residual, -float(change[i]), single[i])
