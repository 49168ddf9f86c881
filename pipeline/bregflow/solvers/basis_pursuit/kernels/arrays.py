"""What the kernels for arrays share: reading A as it is stored, checking a fit, and leaving a trace."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import step
from bregflow.solvers.core.lanes import WIDTH, greater, largest, like, load, size, store, total
from bregflow.solvers.core.vector_kernels import correlate, fill, scale_into

Stored = tuple[Array, bool]
"""A contiguous array, and whether it is A (True) or its transpose."""


@step
def correlations(A: Stored, y: Array, v: Array) -> None:
    """v = Aᵀy, in double precision. `y` may be padded, and `v` must be."""
    array, by_rows = A
    count, length = array.shape
    if not by_rows:
        correlate(array, y[:length], v)
        return
    fill(v, 0.0)
    for i in range(0, count - 3, 4):
        p, q, r, s = like(v, y[i]), like(v, y[i + 1]), like(v, y[i + 2]), like(v, y[i + 3])
        for j in range(0, length, WIDTH):
            part = load(v, j) + p * load(array, (i, j), length) + q * load(array, (i + 1, j), length)
            store(v, j, part + r * load(array, (i + 2, j), length) + s * load(array, (i + 3, j), length))
    for i in range(count - count % 4, count):
        for j in range(0, length, WIDTH):
            store(v, j, load(v, j) + like(v, y[i]) * load(array, (i, j), length))


@step
def read_column(A: Stored, j: int, column: Array) -> None:
    """Copy a column into a padded vector."""
    array, by_rows = A
    if by_rows:
        store(column, column.size - WIDTH, 0)
        for i in range(len(array)):
            column[i] = array[i, j]
    else:
        scale_into(column, 1.0, array[j])


@step
def sizes_of(v: Array, factors: Array, nonnegative: bool, sizes: Array) -> float:
    """Store |v|·factors, or only its positive entries, and return the largest. All are padded."""
    top = like(v, 0)
    for j in range(0, v.size, WIDTH):
        part = load(v, j) * load(factors, j)
        part = greater(part, 0) if nonnegative else size(part)
        top = greater(part, top)
        store(sizes, j, part)
    return float(largest(top))


@step
def worst_row(columns: Array, chosen: Array, values: Array, b: Array) -> float:
    """The largest residual of a row beside the size of its terms, so that no row hides behind larger ones."""
    worst = flaw = like(b, 0)
    for i in range(0, b.size, WIDTH):
        residual, sizes = load(b, i, b.size), like(b, 1e-300)
        for place in range(chosen.size):
            term = values[place] * like(b, load(columns, (chosen[place], i), b.size))
            residual, sizes = residual - term, sizes + size(term)
        worst, flaw = greater(size(residual) / sizes, worst), flaw + size(residual)
    return float(largest(worst) if total(flaw) < np.inf else np.inf)


@step
def note(trace: Array, iterations: int, products: int, indices: Array, values: Array) -> None:
    """Write the counts and x into the first empty row of `trace`, if it has one, for those who watch."""
    for row in range(len(trace)):
        if not trace[row, 0]:
            trace[row, 0], trace[row, 1] = iterations, products
            for place in range(indices.size):
                trace[row, 2 + indices[place]] = values[place]
            return
