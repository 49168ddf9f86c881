"""Basis pursuit on a real array by the simplex method, from the first guess to the certificate."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel, step
from bregflow.solvers.basis_pursuit.kernels import pivoting
from bregflow.solvers.basis_pursuit.kernels.arrays import note
from bregflow.solvers.basis_pursuit.kernels.tableau import new_tableau, solve
from bregflow.solvers.core.vector_kernels import fill, inner, scale_into

# What a negative entry of a non-negative x costs, in its weights. The answer is refused if it still has one.
NEGATIVE_COST = 300.0
# Rounds of pivots and refinement, and the pivots for each row, before the problem is handed on.
_ROUNDS, ITERATIONS_PER_ROW = 12, 12
# An entry of x is taken for zero below these fractions of ‖b‖, in single and in double precision.
_ROUGH_ZERO, _EXACT_ZERO = 1e-5, 3e-13
# Many entries below this fraction, and not zero, fit the rounding of a b that was read from text. That is
# handed on.
_SLIGHT = 1e-6
# An entry of the first guess is notable above this fraction of the largest.
_NOTABLE = 0.03


def plan(m: int, n: int) -> tuple[int, int, float]:
    """The steps of the guess at a basis, the columns that first get slots, and the guess's balance.

    Found by timing sweeps at n = 32 to 1,000. Where A is nearly square, a pivot is cheap beside a step.
    """
    return 1 + min(m, n - m) // 3, min(n, m + m // 2 + 8), 0.7 * min(1.0, 1.3 - 1.2 * m / n) / m**0.5


@step
def _is_sparse(guessed: Array, few: float, x: Array) -> bool:
    """If so, x gets the notable sizes."""
    top, count = 0.0, 0
    for j in range(x.size):
        x[j] = max(guessed[0, j] - guessed[2, j], guessed[1, j] - guessed[0, j], 0.0)
        top = max(top, x[j])
    for j in range(x.size):
        x[j] *= x[j] > _NOTABLE * top
        count += x[j] > 0
    if not 0 < count <= few:
        fill(x, 0.0)
    return 0 < count <= few


@kernel
def basis_pursuit(
    columns: Array,
    b: Array,
    weights: Array,
    nonnegative: bool,
    x: Array,
    y: Array,
    plan: tuple[int, int, float],
    few: float,
    done: int,
    trace: Array,
) -> tuple[bool, int, int]:
    """Fill x, which is zero, and y. Returns whether they are optimal, then the two counts, from `done`.

    If the first guess has at most `few` notable entries, it stops there and leaves x positive at those. Such
    a vertex is degenerate, and pivots are a slow way to it.
    """
    n, m = columns.shape
    simplex, tableau = pivoting.new_simplex(columns), new_tableau(m, n)
    scales, basis, values = simplex.scales, tableau.basis, simplex.precise[1]
    rough, signs, scratch = simplex.by_row[0], simplex.by_row[1], simplex.by_row[3]
    typical = inner(weights, scales) / n
    for j in range(n):
        simplex.upper[j] = weights[j] * scales[j] / typical
        simplex.lower[j] = -simplex.upper[j] * (NEGATIVE_COST if nonnegative else 1.0)
    (steps, used, balance), size = plan, np.sqrt(inner(b, b))
    iterations, products, limit = done + steps, done + 2 * steps, done + ITERATIONS_PER_ROW * (m + 2)
    scale_into(scratch, 1 / size, b)
    guessed = pivoting.guess_basis(simplex, scratch, balance, steps)
    if not len(guessed):
        return False, done, done
    if (few and _is_sparse(guessed, few, x)) or not pivoting.first_basis(simplex, tableau, guessed, used):
        return False, iterations, products
    solve(tableau, scratch, rough)
    for slot in range(m):
        row = tableau.rows[slot]
        values[row] = rough[row] * size * scales[basis[row]]
        if abs(rough[row]) < _ROUGH_ZERO:
            rough[row] = signs[row] * _ROUGH_ZERO * pivoting.nudged(tableau, slot)
        signs[row] = 1 if rough[row] > 0 else -1
    pivoting.price_roughly(simplex, tableau, used)
    note(trace, iterations, products, basis, values)
    for _ in range(_ROUNDS):
        outcome, pivots = pivoting.pivot(simplex, tableau, used, limit - iterations)
        iterations, products = iterations + pivots, products + pivots + 1
        if outcome != pivoting.OPTIMAL:
            break
        pivoting.refine_primal(simplex, tableau, b, values)
        zeros = slight = 0
        for row in range(m):
            value = values[row] / (size * scales[basis[row]])
            zeros, slight = zeros + (abs(value) < _EXACT_ZERO), slight + (abs(value) < _SLIGHT)
            if abs(value) < _EXACT_ZERO:
                values[row], value = 0.0, signs[row] * _EXACT_ZERO * pivoting.nudged(tableau, row)
            rough[row], signs[row] = value, 1 if value > 0 else -1
        if 2 * zeros < slight > 1 + m // 20:
            break
        pivoting.refine_dual(simplex, tableau, y)
        if pivoting.is_dual_feasible(simplex, 0.0):
            for row in range(m):
                x[basis[row]] = values[row]
            scale_into(y, typical, y)
            return True, iterations, products
        if pivots:
            note(trace, iterations, products, basis, values)
        used = pivoting.admit(simplex, tableau, used)
    return False, iterations, products
