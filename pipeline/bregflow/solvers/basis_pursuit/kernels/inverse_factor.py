"""Compiled solves on a growing set of columns.

`inverse` is the inverse of the Cholesky factor of their Gram matrix, in single precision and padded with
zeros. Unlike substitution, products with it vectorise.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.core.vector_kernels import add, add_product, correlate, dot

# A column is dependent when less than this fraction of its energy is new.
_DEPENDENT = 1e-3
# Vector loops have no slow remainder on a multiple of this length.
_LANES = 32
# The relative accuracy of a fit and of a dual vector's equalities.
_FITTED, _PINNED = 1e-15, 1e-12


@kernel
def _padded(k: int, inverse: Array) -> Array:
    return np.zeros(min(-(-k // _LANES) * _LANES, inverse.shape[1]), np.float32)


@kernel
def extend(inverse: Array, coordinates: Array, energy: float) -> float:
    """Add a column with these coordinates in the span of the others.

    Return its length outside; 0 if too little.
    """
    k, rest = coordinates.size, energy - dot(coordinates, coordinates)
    if not rest > _DEPENDENT * energy:
        return 0.0
    length, total, row = np.sqrt(rest), _padded(k, inverse), inverse[k]
    add_product(inverse, coordinates, total)
    row[:] = 0
    add(row[: total.size], -1 / length, total)
    row[k] = 1 / length
    return float(length)


@kernel
def coordinates_of(inverse: Array, products: Array) -> Array:
    """A vector's coordinates in the orthonormalised columns, from its products with the columns."""
    padded, coordinates = _padded(products.size, inverse), np.empty(products.size, np.float32)
    for i in range(products.size):
        padded[i] = products[i]
    correlate(inverse[: products.size], padded, coordinates)
    return coordinates


@kernel
def solve_gram(inverse: Array, products: Array) -> Array:
    """The Gram matrix's inverse times `products`, followed by padding."""
    solution = _padded(products.size, inverse)
    add_product(inverse, coordinates_of(inverse, products), solution)
    return solution


@kernel
def fit(columns: Array, inverse: Array, chosen: Array, b: Array, values: Array) -> float:
    """Least squares in double precision, by refinement.

    Return the largest residual of a row beside the size of its terms, so that no row hides behind larger
    ones.
    """
    residual, products = b.copy(), np.empty(chosen.size, np.float32)
    values[:] = 0
    for _ in range(4):
        for i in range(chosen.size):
            products[i] = dot(columns[chosen[i]], residual)
        change = solve_gram(inverse, products)
        for i in range(chosen.size):
            values[i] += change[i]
            add(residual, -float(change[i]), columns[chosen[i]])
        if dot(residual, residual) <= _FITTED**2 * dot(b, b):
            break
    if not dot(residual, residual) < np.inf:
        return np.inf
    sizes, misfit = np.zeros(b.size), 0.0
    for i in range(chosen.size):
        column, value = columns[chosen[i]], values[i]
        for row in range(b.size):
            sizes[row] += abs(value * column[row])
    for row in range(b.size):
        if abs(residual[row]) > misfit * sizes[row]:
            misfit = abs(residual[row]) / sizes[row] if sizes[row] > 0 else np.inf
    return misfit


@kernel
def pin(columns: Array, inverse: Array, chosen: Array, targets: Array, y: Array) -> bool:
    """Refine y until its products with the chosen columns are the targets."""
    misfits = np.empty(chosen.size, np.float32)
    for _ in range(5):
        met = True
        for i in range(chosen.size):
            misfits[i] = targets[i] - dot(columns[chosen[i]], y)
            met &= abs(misfits[i]) <= _PINNED * max(abs(targets[i]), 0.01)
        if met:
            return True
        change = solve_gram(inverse, misfits)
        for i in range(chosen.size):
            add(y, float(change[i]), columns[chosen[i]])
    return False
