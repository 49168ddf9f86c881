"""The simplex method with long steps (Barrodale and Roberts 1973) and steepest edges.

It minimizes Σ max(lower·x, upper·x) subject to Ax = b. A step goes on through the zeros of basic entries,
whose costs then change, for as long as the objective falls. The pivots are in single precision, on the
likeliest columns. `refine_primal` and `refine_dual` then give the vertex in double precision, and the prices
of all the columns tell whether it is optimal.
"""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import allocating_step, step
from bregflow.solvers.basis_pursuit.kernels.ranking import guess, rank
from bregflow.solvers.basis_pursuit.kernels.tableau import (
    OUTSIDE,
    Tableau,
    exchange,
    factorize,
    solve,
    solve_transposed,
)
from bregflow.solvers.core.lanes import (
    WIDTH,
    greater,
    like,
    load,
    padded_empty,
    padded_zeros,
    size,
    store,
    where,
)
from bregflow.solvers.core.vector_kernels import (
    add_chosen,
    correlate,
    correlate_chosen,
    fill,
    inner,
    place_of_largest,
    scale_into,
)

# What `pivot` returns, unless it is the slot of a column along which the objective falls without end.
OPTIMAL, GIVEN_UP = -1, -2
# A price is out of bounds in single precision, and in double, once it passes them by this fraction.
_ROUGHLY, _EXACTLY = 3e-7, 1e-11
# A coordinate below this is no pivot.
_SMALLEST_PIVOT = 1e-5
# A column that has no slot gets one if its price is within this fraction of a bound when another is beyond.
_NEAR, _TIGHTENINGS = 0.08, 30
# Refinement gains three digits or more at a time, and stops at this relative residual.
_REFINEMENTS, _REFINED = 7, 4e-16
# How many dependent columns are swapped out of a first basis before it is given up.
_RESTARTS = 12


class Simplex(NamedTuple):
    exact: Array
    """A, a column to a row."""
    unit: Array
    """The same with columns of unit length, in single precision. x, bounds and prices are for these."""
    scales: Array
    lower: Array
    upper: Array
    prices: Array
    """Aᵀy: of each column when last computed exactly."""
    by_row: Array
    """Of the basic columns: x, its sign and the jump of the cost at zero. Then two vectors of scratch."""
    by_slot: Array
    """Of the others: price, lower and upper bound, and squared length. Then one vector of scratch."""
    precise: Array
    """Three vectors of scratch, in double precision."""


@allocating_step
def new_simplex(exact: Array) -> Simplex:
    """With bounds that are still to be set."""
    n, m = exact.shape
    unit, wide = padded_empty((n, m), np.float32), padded_zeros((4, n), np.float64)
    for j in range(n):
        energy = inner(exact[j], exact[j])
        wide[0, j] = 1 / np.sqrt(energy) if energy else 1.0
    for j in range(n):
        scale_into(unit[j], wide[0, j], exact[j])
    by_row, by_slot = padded_zeros((5, m), np.float32), padded_zeros((5, n - m + 1), np.float32)
    return Simplex(
        exact, unit, wide[0], wide[1], wide[2], wide[3], by_row, by_slot, padded_zeros((3, m), np.float64)
    )


@allocating_step
def guess_basis(simplex: Simplex, b: Array, balance: float, steps: int) -> Array:
    """The values of `ranking.guess`, and the lower and upper bounds, as rows; or no rows if it gave up."""
    wide = padded_zeros((3, len(simplex.unit)), np.float32)
    scale_into(wide[1], 1.0, simplex.lower)
    scale_into(wide[2], 1.0, simplex.upper)
    is_made = guess(simplex.unit, b[: simplex.exact.shape[1]], wide[1], wide[2], balance, steps, wide[0])
    guessed: Array = wide[: 3 * is_made]
    return guessed


@allocating_step
def first_basis(simplex: Simplex, tableau: Tableau, guessed: Array, used: int) -> bool:
    """Factorize a guess at the optimal basis, and guess its signs. False if no basis is found."""
    (n, m), order, u, lower, upper = simplex.exact.shape, tableau.order, guessed[0], guessed[1], guessed[2]
    rank(n, u, lower, upper, order)
    for attempt in range(min(_RESTARTS, n - m + 1)):
        slot = factorize(tableau, simplex.unit, used)
        if slot == m:
            for at in range(m):
                j = order[at]
                simplex.by_row[1, tableau.rows[at]] = -1 if u[j] < 0 and lower[j] >= -upper[j] else 1
            return True
        spare = min(m + attempt, n - 1)
        order[slot], order[spare] = order[spare], order[slot]
    return False


@step
def nudged(tableau: Tableau, row: int) -> float:
    """A size for an entry of x that is zero, which breaks ties. Likelier columns get the larger."""
    return 2.0 - 1.9 * row / tableau.basis.size


@step
def _cost(simplex: Simplex, tableau: Tableau, row: int) -> float:
    j = tableau.basis[row]
    return float(simplex.upper[j] if simplex.by_row[1, row] > 0 else simplex.lower[j])


@step
def price_roughly(simplex: Simplex, tableau: Tableau, used: int) -> None:
    """Take the prices from the tableau, after the costs or the signs have changed."""
    m, costs, found = tableau.basis.size, simplex.by_row[3], simplex.by_slot[4]
    for row in range(m):
        costs[row] = _cost(simplex, tableau, row)
    correlate_chosen(tableau.T, tableau.slots[m:used], costs, found)
    for slot in range(m, used):
        simplex.prices[tableau.order[slot]] = found[slot - m]


@step
def _most_violated(by_slot: Array, count: int) -> int:
    """The steepest edge among the first `count`; −1 if no price is out of bounds."""
    scores = by_slot[4][: (count + WIDTH - 1) // WIDTH * WIDTH]
    for j in range(0, count, WIDTH):
        price = load(by_slot, (0, j), count)
        above = price - (load(by_slot, (2, j)) + _ROUGHLY * size(price))
        excess = greater(greater(above, load(by_slot, (1, j)) - _ROUGHLY * size(price) - price), 0)
        store(scores, j, excess * excess / (1 + load(by_slot, (3, j))))
    place = place_of_largest(scores)
    return place if count and place < count and scores[place] > 0 else -1


@step
def _long_step(by_row: Array, column: Array, direction: float, slope: float) -> int:
    """The row whose zero ends the fall along an edge, or −1. `by_row[3]` gets the changes of cost."""
    x, signs, jumps, change, rates = by_row[0], by_row[1], by_row[2], by_row[3], by_row[4]
    for i in range(0, x.size, WIDTH):
        fall = direction * load(signs, i) * load(column, i)
        rate = fall / greater(size(load(x, i)), 1e-25)
        store(rates, i, where(fall > _SMALLEST_PIVOT, where(load(jumps, i) > 0, rate, 0), 0))
        store(change, i, 0)
    while True:
        row = place_of_largest(rates)
        if not rates[row] > 0:
            return -1
        slope -= jumps[row] * abs(column[row])
        if slope <= 0:
            return row
        rates[row], change[row] = 0, -signs[row] * jumps[row]


@step
def pivot(simplex: Simplex, tableau: Tableau, used: int, limit: int) -> tuple[int, int]:
    """Pivot from `prices` until no slot's price is out of bounds. Returns the outcome and the count."""
    T, m, by_row, by_slot = tableau.T, tableau.basis.size, simplex.by_row, simplex.by_slot
    x, signs, jumps, change, prices = by_row[0], by_row[1], by_row[2], by_row[3], by_slot[0]
    lower, upper = simplex.lower, simplex.upper
    for row in range(m):
        jumps[row] = upper[tableau.basis[row]] - lower[tableau.basis[row]]
    for slot in range(m, used):
        j, at = tableau.order[slot], slot - m
        prices[at], by_slot[1, at], by_slot[2, at] = simplex.prices[j], lower[j], upper[j]
        by_slot[3, at] = inner(T[slot], T[slot])
    for taken in range(limit):
        at = _most_violated(by_slot, used - m)
        if at < 0:
            return OPTIMAL, taken
        column, entering = T[m + at], tableau.order[m + at]
        direction = 1.0 if prices[at] > by_slot[2, at] else -1.0
        bound = by_slot[2, at] if direction > 0 else by_slot[1, at]
        row = _long_step(by_row, column, direction, abs(prices[at] - bound))
        if row < 0:
            simplex.prices[entering] = prices[at]
            return m + at, taken
        length, leaving = direction * abs(x[row] / column[row]), tableau.basis[row]
        change[row] = (bound - prices[at] - inner(change, column)) / column[row]
        prices[at], by_slot[1, at], by_slot[2, at] = (
            _cost(simplex, tableau, row),
            lower[leaving],
            upper[leaving],
        )
        for i in range(0, x.size, WIDTH):
            store(x, i, load(x, i) - length * load(column, i))
            store(signs, i, where(size(load(change, i)) > 0, 0 - load(signs, i), load(signs, i)))
        x[row], signs[row], jumps[row] = length, direction, upper[entering] - lower[entering]
        exchange(tableau, used, m + at, row, change, prices, by_slot[3])
    return GIVEN_UP, limit


@step
def refine_primal(simplex: Simplex, tableau: Tableau, b: Array, values: Array) -> float:
    """Solve B·values = b in double precision, in the units of A. Returns the size of the last correction."""
    basis, residual, rough, correction = (
        tableau.basis,
        simplex.precise[0],
        simplex.by_row[3],
        simplex.by_row[4],
    )
    scale_into(residual, 1.0, b)
    fill(values, 0.0)
    first = length = np.sqrt(inner(residual, residual))
    for _ in range(_REFINEMENTS):
        before = length
        scale_into(rough, 1 / length, residual)
        solve(tableau, rough, correction)
        for row in range(basis.size):
            values[row] += length * correction[row] * simplex.scales[basis[row]]
        scale_into(residual, 1.0, b)
        add_chosen(simplex.exact, basis, values, -1.0, residual[: basis.size])
        length = np.sqrt(inner(residual, residual))
        if length <= _REFINED * first * basis.size**0.5 or not length < before / 4:
            break
    return float(length / first)


@step
def refine_dual(simplex: Simplex, tableau: Tableau, y: Array) -> None:
    """Solve Bᵀy = the basic costs in double precision, and price every column."""
    basis, m, rough, correction = tableau.basis, y.size, simplex.by_row[3], simplex.by_row[4]
    misfits, length, first = simplex.precise[0], np.inf, 0.0
    fill(y, 0.0)
    fill(misfits, 0.0)
    for attempt in range(_REFINEMENTS):
        for row in range(m):
            misfits[row] = _cost(simplex, tableau, row) - misfits[row] * simplex.scales[basis[row]]
        before, length = length, np.sqrt(inner(misfits, misfits))
        first = first if attempt else length
        if length <= 10 * _REFINED * first or not length < before / 4:
            break
        scale_into(rough, 1 / length, misfits)
        solve_transposed(tableau, rough, correction)
        for i in range(0, m, WIDTH):
            store(y, i, load(y, i, m) + like(y, length) * load(correction, i), m)
        if length < 1e-10 * first:
            break
        correlate_chosen(simplex.exact, basis, y, misfits)
    correlate(simplex.exact, y, simplex.prices)
    for j in range(0, len(simplex.exact), WIDTH):
        store(simplex.prices, j, load(simplex.prices, j) * load(simplex.scales, j))


@step
def is_dual_feasible(simplex: Simplex, slack: float) -> bool:
    """Whether each price is within its bounds, once they are widened by this fraction of the upper."""
    outside = 0
    for j in range(len(simplex.exact)):
        room = (_EXACTLY + slack * (simplex.lower[j] < simplex.upper[j])) * abs(simplex.upper[j])
        outside += not simplex.lower[j] - room <= simplex.prices[j] <= simplex.upper[j] + room
    return outside == 0


@step
def _is_near(simplex: Simplex, tableau: Tableau, j: int, near: float) -> bool:
    price, room = simplex.prices[j], near * abs(simplex.upper[j])
    return tableau.place[j] == OUTSIDE and not simplex.lower[j] + room < price < simplex.upper[j] - room


@step
def admit(simplex: Simplex, tableau: Tableau, used: int) -> int:
    """Give slots to the columns whose prices are near or beyond their bounds. Returns the slots now used.

    Where they far outnumber the rows, only those that are farthest beyond get one.
    """
    (n, m), near, stricter = simplex.exact.shape, _NEAR, _NEAR
    for _ in range(_TIGHTENINGS):
        count = 0
        for j in range(n):
            count += _is_near(simplex, tableau, j, stricter)
        near = stricter if count >= m // 4 + 1 else near
        if count <= m + 32:
            break
        stricter = 1 - (1 - stricter) * (1 + _NEAR)
    for j in range(n):
        if _is_near(simplex, tableau, j, near):
            scale_into(simplex.by_row[3], 1.0, simplex.unit[j])
            solve(tableau, simplex.by_row[3], tableau.T[used])
            tableau.order[used], tableau.place[j], used = j, used, used + 1
    fill(tableau.T[used], 0.0)
    return used
