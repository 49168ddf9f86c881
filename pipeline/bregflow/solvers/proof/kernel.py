"""Proofs for the ℓ1 norm and a real array, by the simplex method.

The support's columns cost their signs whatever the sign of x, and the others a little less than 1. For any b,
the minimum is then finite just if a strict dual vector exists. If it is not, the edge along which the
objective falls without end is a null vector that proves failure. So b is chosen to make the first basis look
optimal.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel, step
from bregflow.solvers.basis_pursuit.kernels import pivoting
from bregflow.solvers.basis_pursuit.kernels.pivoting import Simplex
from bregflow.solvers.basis_pursuit.kernels.tableau import Tableau, new_tableau
from bregflow.solvers.core.vector_kernels import fill, inner, scale_into

# The columns off the support are this much cheaper. Half of it may be lost to rounding.
_DISCOUNT = 1e-5
# A null vector's relative residual, and the least fall of the objective along it, relative to its ℓ1 norm.
_NULL, _FALL = 1e-13, 1e-9
_FORBIDDEN = 1e12
_ROUNDS, _PIVOTS = 12, 12
# The guess at a basis takes a step for so many rows.
_ROWS_PER_STEP = 24


@step
def _pose(simplex: Simplex, support: Array, signs: Array, nonnegative: bool) -> None:
    for j in range(len(simplex.exact)):
        simplex.upper[j] = simplex.scales[j] * (1 - _DISCOUNT)
        simplex.lower[j] = -simplex.upper[j] * (_FORBIDDEN if nonnegative else 1.0)
    for place in range(support.size):
        j = support[place]
        simplex.lower[j] = simplex.upper[j] = simplex.scales[j] if signs[place] > 0 else -simplex.scales[j]


@step
def _is_failure(simplex: Simplex, tableau: Tableau, slot: int, h: Array) -> bool:
    """Store the edge of a slot in h, and tell whether the objective falls along it."""
    entering, values = tableau.order[slot], simplex.precise[1]
    direction = 1.0 if simplex.prices[entering] > simplex.upper[entering] else -1.0
    if not pivoting.refine_primal(simplex, tableau, simplex.exact[entering], values) < _NULL * np.sqrt(
        1 + inner(values, values)
    ):
        return False
    fill(h, 0.0)
    h[entering], slope, norm = direction, 0.0, 0.0
    for row in range(tableau.basis.size):
        h[tableau.basis[row]] = -direction * values[row]
    for j in range(h.size):
        lower, upper = simplex.lower[j], simplex.upper[j]
        if h[j] < 0 and lower < -2 * abs(upper):
            return False
        slope, norm = slope + (h[j] * np.sign(upper) if lower == upper else abs(h[j])), norm + abs(h[j])
    scale_into(h, 1 / np.sqrt(inner(h, h)), h)
    return slope < -_FALL * norm


@step
def _is_independent(simplex: Simplex, tableau: Tableau, support: Array) -> bool:
    """Whether the support is in the basis, and that can meet a right-hand side in general position."""
    m, target = tableau.basis.size, simplex.precise[2]
    for j in support:
        if not 0 <= tableau.place[j] < m:
            return False
    for i in range(m):
        target[i] = np.sin(1.0 + i * i)
    return pivoting.refine_primal(simplex, tableau, target, simplex.precise[1]) < 1e-10


@kernel
def critical(
    columns: Array,
    order: Array,
    signs: Array,
    nonnegative: bool,
    span: tuple[int, int, int],
    y: Array,
    h: Array,
) -> tuple[int, int, int, int]:
    """Walk to the step from success to failure, for the first k entries of a signal.

    `span` is the least k, the one to begin at, and the most. Returns the k that y proves recovered and the k
    that h proves failed, then the iterations and products. One that is not proved is just outside the span.
    """
    (n, m), (least, k, most) = columns.shape, span
    simplex, tableau = pivoting.new_simplex(columns), new_tableau(m, n)
    x, basic_signs = simplex.by_row[0], simplex.by_row[1]
    steps, used = 2 + m // _ROWS_PER_STEP, min(n, m + m // 3 + 4)
    failed, iterations, products = most + 1, steps, 2 * steps
    _pose(simplex, order[:k], signs, nonnegative)
    guessed = pivoting.guess_basis(simplex, x, 1.0, steps)
    if not (len(guessed) and pivoting.first_basis(simplex, tableau, guessed, used)):
        return least - 1, failed, iterations, products
    for slot in range(m):
        x[tableau.rows[slot]] = basic_signs[tableau.rows[slot]] * pivoting.nudged(tableau, slot)
    rounds, ceiling = 0, most
    while least <= k and rounds < _ROUNDS:
        if not rounds:
            _pose(simplex, order[:k], signs, nonnegative)
            for row in range(m):
                lower, upper = simplex.lower[tableau.basis[row]], simplex.upper[tableau.basis[row]]
                if lower == upper or nonnegative:
                    basic_signs[row] = np.sign(upper)
                x[row] = basic_signs[row] * (1.0 if lower == upper else abs(x[row]))
            used = pivoting.admit(simplex, tableau, used)
            pivoting.price_roughly(simplex, tableau, used)
        outcome, pivots = pivoting.pivot(simplex, tableau, used, _PIVOTS * m + 20)
        iterations, products = iterations + pivots, products + pivots
        if outcome == pivoting.OPTIMAL and k < ceiling:
            k, rounds = k + 1, 0
        elif outcome == pivoting.OPTIMAL:
            pivoting.refine_dual(simplex, tableau, y)
            rounds, products = rounds + 1, products + 1
            if pivoting.is_dual_feasible(simplex, _DISCOUNT / 2):
                return (
                    k if _is_independent(simplex, tableau, order[:k]) else least - 1,
                    failed,
                    iterations,
                    products,
                )
            used = pivoting.admit(simplex, tableau, used)
        elif outcome != pivoting.GIVEN_UP:
            failed = k if _is_failure(simplex, tableau, outcome, h) else most + 1
            k, ceiling, rounds = k - 1, k - 1, 0
        else:
            return least - 1, most + 1, iterations, products
    return least - 1, failed, iterations, products
