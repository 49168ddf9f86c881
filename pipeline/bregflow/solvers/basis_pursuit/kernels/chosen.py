"""A changing set of columns, with the inverse of their Gram matrix.

The inverse may be in single precision, since every solve with it is refined. Unlike substitution with a
factor, its products and updates vectorise. `columns` holds the columns, one to a row. Where the Gram matrix
is AᵀMA, `duals` holds those of MA; otherwise it is `columns` again.
"""

from typing import Any, NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import allocating_step, step
from bregflow.solvers.core.lanes import WIDTH, like, load, padded_zeros, store
from bregflow.solvers.core.vector_kernels import add_chosen, correlate_chosen, fill, inner, scale_into

# The relative accuracy of a fit, and of a dual vector's equalities.
_FITTED, _PINNED = 1e-15, 2e-14


class Chosen(NamedTuple):
    indices: Array
    rows: Array
    """Where each is in `columns`. At first 0, 1, 2, …, and `leave` only permutes them."""
    inverse: Array
    """Zero beyond the columns that are chosen."""
    values: Array
    targets: Array
    """What each column's product with the dual vector must be."""
    rough: Array
    precise: Array
    """Scratch: two vectors in the precision of the inverse, and two in double precision."""


@allocating_step
def new_chosen(most: int, dtype: Any) -> Chosen:
    """With room for `most` columns, and for one that is on trial."""
    integers, numbers = padded_zeros((2, most + 1), np.int64), padded_zeros((4, most + 1), np.float64)
    for place in range(most + 1):
        integers[1, place] = place
    inverse, rough = padded_zeros((most, most + 1), dtype), padded_zeros((2, most + 1), dtype)
    return Chosen(integers[0], integers[1], inverse, numbers[0], numbers[1], rough, numbers[2:])


@step
def clear(chosen: Chosen, k: int) -> None:
    for row in range(k):
        fill(chosen.inverse[row], 0.0)


@step
def _through_inverse(inverse: Array, k: int, rough: Array) -> None:
    """Set the second scratch vector to the inverse times the first."""
    for i in range(0, k + 1, WIDTH):
        even = odd = like(rough, 0)
        for row in range(0, k - 1, 2):
            even = even + rough[0, row] * load(inverse, (row, i))
            odd = odd + rough[0, row + 1] * load(inverse, (row + 1, i))
        if k % 2:
            even = even + rough[0, k - 1] * load(inverse, (k - 1, i))
        store(rough, (1, i), even + odd)


@step
def _add_square(inverse: Array, k: int, factor: float, u: Array) -> None:
    for i in range(0, k, WIDTH):
        part = factor * load(u, i)
        for row in range(k):
            store(inverse, (row, i), load(inverse, (row, i)) + u[row] * part)


@step
def enter(chosen: Chosen, k: int, j: int, dependent: float) -> float:
    """Take on column j, whose products with the others and then with itself are in `rough[0]`.

    Returns its energy outside their span; or 0, refusing it, if that is less than the given fraction or there
    is no room. Either way `rough[1]` has its coordinates in the others.
    """
    products, coordinates = chosen.rough[0], chosen.rough[1]
    _through_inverse(chosen.inverse, k, chosen.rough)
    rest = products[k] - inner(products[:k], coordinates)
    if k == len(chosen.inverse) or not rest > dependent * products[k]:
        return 0.0
    coordinates[k], chosen.indices[k], chosen.values[k] = -1, j, 0.0
    _add_square(chosen.inverse, k + 1, 1 / rest, coordinates)
    return float(rest)


@step
def look_up(chosen: Chosen, k: int, j: int, gram: Array) -> None:
    """Ready column j to enter, from a table of the Gram matrix. `columns` is then the whole of A."""
    chosen.rows[k] = j
    for place in range(k + 1):
        chosen.rough[0, place] = gram[j, chosen.rows[place]]


@step
def leave(chosen: Chosen, k: int, place: int) -> None:
    """Drop one of k columns. The last takes its place."""
    inverse, row, last = chosen.inverse, chosen.rough[1], k - 1
    for i in range(0, k, WIDTH):
        store(row, i, load(inverse, (place, i)))
    _add_square(inverse, k, -1 / row[place], row)
    for i in range(0, k, WIDTH):
        store(inverse, (place, i), load(inverse, (last, i)))
        store(inverse, (last, i), 0)
    for i in range(last):
        inverse[i, place] = inverse[i, last]
        inverse[i, last] = 0
    chosen.rows[place], chosen.rows[last] = chosen.rows[last], chosen.rows[place]
    chosen.indices[place], chosen.values[place] = chosen.indices[last], chosen.values[last]
    chosen.targets[place] = chosen.targets[last]


@step
def solve_gram(chosen: Chosen, k: int, right: Array, solution: Array) -> None:
    """The solution is padded with zeros."""
    for i in range(0, k, WIDTH):
        store(chosen.rough, (0, i), load(right, i, k))
    _through_inverse(chosen.inverse, k, chosen.rough)
    for i in range(0, k, WIDTH):
        store(solution, i, load(chosen.rough, (1, i)))


@step
def move(chosen: Chosen, k: int, factor: float, change: Array) -> None:
    """Add factor·change to the values."""
    for i in range(0, k, WIDTH):
        store(chosen.values, i, load(chosen.values, i) + factor * like(chosen.values, load(change, i)))


@step
def take_residual(chosen: Chosen, k: int, columns: Array, b: Array, residual: Array) -> float:
    """Store b − Ax, and return its length."""
    scale_into(residual, 1.0, b)
    add_chosen(columns, chosen.rows[:k], chosen.values, -1.0, residual)
    return float(np.sqrt(inner(residual, residual)))


@step
def refit(
    chosen: Chosen, k: int, columns: Array, duals: Array, b: Array, residual: Array, steps: int
) -> float:
    """Refine the values towards least squares while that gains digits. Returns the length of the residual."""
    products, change, floor = chosen.precise[0], chosen.precise[1], _FITTED * np.sqrt(inner(b, b))
    distance = take_residual(chosen, k, columns, b, residual)
    for _ in range(steps):
        correlate_chosen(duals, chosen.rows[:k], residual, products)
        solve_gram(chosen, k, products, change)
        move(chosen, k, 1.0, change)
        before, distance = distance, take_residual(chosen, k, columns, b, residual)
        if not floor < distance < 1e-2 * before:
            break
    return distance


@step
def prune(chosen: Chosen, k: int, columns: Array, floor: float) -> int:
    """Drop the columns that add no more than `floor` to the length of the fit. Returns the new count."""
    for place in range(k - 1, -1, -1):
        column = columns[chosen.rows[place]]
        if chosen.values[place] ** 2 * inner(column, column) <= floor**2:
            leave(chosen, k, place)
            k -= 1
    return k


@step
def pin(chosen: Chosen, k: int, columns: Array, duals: Array, y: Array) -> bool:
    """Refine y, along the chosen columns, until its products with them are the targets."""
    misfits, change, targets = chosen.precise[0], chosen.precise[1], chosen.targets[:k]
    for _ in range(6):
        correlate_chosen(columns, chosen.rows[:k], y, misfits)
        for i in range(0, k, WIDTH):
            store(misfits, i, load(targets, i, k) - load(misfits, i, k))
        if inner(misfits[:k], misfits) <= _PINNED**2 * inner(targets, targets):
            return True
        solve_gram(chosen, k, misfits, change)
        add_chosen(duals, chosen.rows[:k], change, 1.0, y)
    return False
