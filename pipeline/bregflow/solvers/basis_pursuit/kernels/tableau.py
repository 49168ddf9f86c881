"""A simplex tableau in single precision, with the Gauss–Jordan factors of its first basis.

The columns of A are taken at unit length. Each has a slot, which is a row of `T`. The first m slots hold the
factors: panel by panel, c ← c + Σ T[s]·c[rows[s]] turns a column c into its coordinates in the first basis.
Each later slot holds the coordinates of a column in the present basis. Since those of the first basis are
among them, the factors and the tableau together solve with the present basis, which is never factorized.
"""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import allocating_step, step
from bregflow.solvers.core.lanes import WIDTH, load, padded_empty, padded_zeros, size, store, total
from bregflow.solvers.core.vector_kernels import (
    add_chosen,
    correlate_chosen,
    fill,
    inner,
    place_of_largest,
    scale_into,
)

# Factors that are applied together. Wider panels save passes over the tableau, and cost more to make.
_PANEL = 16
# A column depends on those before it if it has no larger pivot.
_DEPENDENT = 1e-3
OUTSIDE = -1


class Tableau(NamedTuple):
    T: Array
    order: Array
    """The column in each slot."""
    place: Array
    """For each column, its row if it is basic, its slot if it is not, or `OUTSIDE`."""
    basis: Array
    """The column that is basic in each row."""
    rows: Array
    """The row of each column of the first basis."""
    slots: Array
    """0, 1, 2, …"""
    listed: Array
    spare: Array
    """Scratch: some slots, and four vectors."""


@allocating_step
def new_tableau(m: int, n: int) -> Tableau:
    # Slots are updated four at a time, so the last has three followers.
    T, integers = padded_empty((n + 3, m), np.float32), padded_zeros((6, n), np.int64)
    for j in range(n):
        integers[4, j] = j
    spare = padded_zeros((4, m), np.float32)
    return Tableau(
        T, integers[0], integers[1], integers[2][:m], integers[3][:m], integers[4], integers[5], spare
    )


@step
def _eliminate(T: Array, first: int, end: int, slot: int, row: int) -> None:
    """Turn a slot into the factor that pivots on this row, and apply that to the rest of its panel."""
    inverse = 1 / T[slot, row]
    scale_into(T[slot], -inverse, T[slot])
    T[slot, row] = inverse - 1
    for other in range(first, end):
        if other != slot:
            factor = T[other, row]
            for i in range(0, T.shape[1], WIDTH):
                store(T, (other, i), load(T, (other, i)) + factor * load(T, (slot, i)))


@step
def _apply_panel(T: Array, rows: Array, first: int, end: int, used: int, factors: Array) -> None:
    """Apply the factors of a panel to the slots after it: a product of matrices, four slots at a time."""
    for j in range(end, used, 4):
        for p in range(end - first):
            for q in range(4):
                factors[q, p] = T[j + q, rows[first + p]]
        for i in range(0, T.shape[1], WIDTH):
            a, b, c, d = load(T, (j, i)), load(T, (j + 1, i)), load(T, (j + 2, i)), load(T, (j + 3, i))
            for p in range(end - first):
                part = load(T, (first + p, i))
                a, b = a + factors[0, p] * part, b + factors[1, p] * part
                c, d = c + factors[2, p] * part, d + factors[3, p] * part
            store(T, (j, i), a)
            store(T, (j + 1, i), b)
            store(T, (j + 2, i), c)
            store(T, (j + 3, i), d)


@step
def factorize(tableau: Tableau, unit: Array, used: int) -> int:
    """Make the first m columns of `order` the basis, and give slots to the first `used`.

    Returns m, or the slot of a column that depends on those before it.
    """
    T, order, rows, m = tableau.T, tableau.order, tableau.rows, tableau.basis.size
    free, sizes = tableau.spare[0], tableau.spare[1]
    for slot in range(len(unit)):
        tableau.place[order[slot]] = slot if slot < used else OUTSIDE
    for slot in range(used + 3):
        scale_into(T[slot], 1.0 if slot < used else 0.0, unit[order[min(slot, used - 1)]])
    for first in range(0, m, _PANEL):
        end = min(first + _PANEL, m)
        fill(free, 0.0)
        fill(free[:m], 1.0)
        for slot in range(first):
            free[rows[slot]] = 0
        for slot in range(first, end):
            for i in range(0, free.size, WIDTH):
                store(sizes, i, load(free, i) * size(load(T, (slot, i))))
            row = place_of_largest(sizes)
            if not sizes[row] > _DEPENDENT:
                return slot
            rows[slot], free[row], tableau.basis[row], tableau.place[order[slot]] = row, 0, order[slot], row
            _eliminate(T, first, end, slot, row)
        _apply_panel(T, rows, first, end, used, tableau.spare)
    return m


@step
def solve(tableau: Tableau, c: Array, z: Array) -> None:
    """z = B⁻¹c for the present basis B. It uses c up."""
    T, rows, m, values = tableau.T, tableau.rows, tableau.basis.size, tableau.spare[0]
    for first in range(0, m, _PANEL):
        end = min(first + _PANEL, m)
        for slot in range(first, end):
            values[slot - first] = c[rows[slot]]
        add_chosen(T, tableau.slots[first:end], values, 1.0, c)
    fill(z, 0.0)
    departed = 0
    for slot in range(m):
        place = tableau.place[tableau.order[slot]]
        if place < m:
            z[place] = c[rows[slot]]
        else:
            tableau.listed[departed], values[departed], departed = place, c[rows[slot]], departed + 1
    add_chosen(T, tableau.listed[:departed], values, 1.0, z)


@step
def solve_transposed(tableau: Tableau, g: Array, y: Array) -> None:
    """y = B⁻ᵀg."""
    T, rows, m, values = tableau.T, tableau.rows, tableau.basis.size, tableau.spare[0]
    for slot in range(m):
        place = tableau.place[tableau.order[slot]]
        y[rows[slot]] = g[place] if place < m else inner(T[place], g)
    for first in range((m - 1) // _PANEL * _PANEL, -1, -_PANEL):
        end = min(first + _PANEL, m)
        correlate_chosen(T, tableau.slots[first:end], y, values)
        for slot in range(first, end):
            y[rows[slot]] += values[slot - first]


@step
def exchange(
    tableau: Tableau, used: int, slot: int, row: int, change: Array, prices: Array, lengths: Array
) -> None:
    """Make a slot's column basic in this row, and give the slot to the column that was.

    In the same pass, each slot's price gains the product of its old coordinates with `change`, and its
    squared length is taken.
    """
    T, factor, m = tableau.T, tableau.spare[0], tableau.basis.size
    inverse = 1 / T[slot, row]
    scale_into(factor, -inverse, T[slot])
    factor[row] = inverse - 1
    fill(T[slot], 0.0)
    T[slot, row] = 1
    entering, leaving = tableau.order[slot], tableau.basis[row]
    tableau.basis[row], tableau.order[slot] = entering, leaving
    tableau.place[entering], tableau.place[leaving] = row, slot
    for j in range(m, used, 2):
        p, q = T[j, row], T[j + 1, row]
        gain = other_gain = length = other_length = load(factor, 0, 0)
        for i in range(0, T.shape[1], WIDTH):
            a, b, by, part = load(T, (j, i)), load(T, (j + 1, i)), load(change, i), load(factor, i)
            gain, other_gain = gain + a * by, other_gain + b * by
            a, b = a + p * part, b + q * part
            length, other_length = length + a * a, other_length + b * b
            store(T, (j, i), a)
            store(T, (j + 1, i), b)
        prices[j - m] += total(gain)
        prices[j + 1 - m] += total(other_gain)
        lengths[j - m], lengths[j + 1 - m] = total(length), total(other_length)
