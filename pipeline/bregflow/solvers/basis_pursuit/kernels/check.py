"""The compiled twin of `core.certificate`, for a weighted ℓ1 norm and a real array. It trusts no solver."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.basis_pursuit.kernels.arrays import Stored, correlations, read_column
from bregflow.solvers.core.lanes import WIDTH, greater, largest, like, load, padded_zeros, size, store, total
from bregflow.solvers.core.vector_kernels import gather_nonzeros, inner, scale_into

# Sums of squares are safe for lengths in this range.
_SHORTEST, _LONGEST = 1e-100, 1e100


@kernel
def check(
    A: Stored, b: Array, weights: Array, options: tuple[bool, float, float], x: Array, y: Array, v: Array
) -> tuple[float, float, float]:
    """Shrink y to dual feasibility. Returns the relative residual, the gap, and Σ|bᵢyᵢ| over the ℓ1 norm.

    `options` are whether x is non-negative, the penalty and the radius. `v` is Aᵀy, or empty. The gap is
    infinite if x has a forbidden sign or is outside the radius, and NaN if the data are out of range.
    """
    (nonnegative, penalty, radius), m, n = options, b.size, x.size
    wide, tall, support = (
        padded_zeros((2, n), np.float64),
        padded_zeros((2, m), np.float64),
        padded_zeros(n, np.int64),
    )
    products, values, residual, column = wide[0], wide[1], tall[0], tall[1]
    if v.size:
        scale_into(products, 1.0, v)
    else:
        correlations(A, y, products)
    bound = flaw = like(y, 0)
    for j in range(0, n, WIDTH):
        part = load(products, j)
        bound = greater((part if nonnegative else size(part)) / greater(load(weights, j, n), 1e-300), bound)
        flaw = flaw + size(part)
    scale_into(y, 1 / max(largest(bound), 1.0), y)
    scale_into(residual, 1.0, b)
    value, forbidden = 0.0, False
    for place in range(gather_nonzeros(x, support, values)):
        read_column(A, support[place], column)
        for i in range(0, m, WIDTH):
            store(residual, i, load(residual, i) - values[place] * load(column, i))
        value += weights[support[place]] * abs(values[place])
        forbidden |= nonnegative and values[place] < 0
    length, distance, sensitivity = np.sqrt(inner(b, b)), np.sqrt(inner(residual, residual)), like(y, 0)
    for i in range(0, m, WIDTH):
        sensitivity = sensitivity + size(load(b, i, m) * load(y, i, m))
    primal = value + (distance**2 / (2 * penalty) if penalty else 0.0)
    dual = inner(b, y) - penalty * inner(y, y) / 2 - radius * np.sqrt(inner(y, y))
    gap = np.inf if forbidden or 0 < radius < distance else abs(primal - dual) / primal
    is_sound = _SHORTEST < length < _LONGEST and total(flaw) + inner(x, x) < np.inf
    return distance / length, gap if is_sound else np.nan, total(sensitivity) / value


@kernel
def check_each(
    A: Stored,
    B: Array,
    weights: Array,
    options: tuple[bool, float, float],
    X: Array,
    Y: Array,
    V: Array,
    figures: Array,
) -> None:
    """The same for each row."""
    for r in range(len(B)):
        figures[r, 0], figures[r, 1], figures[r, 2] = check(A, B[r], weights, options, X[r], Y[r], V[r])
