"""Orthogonal matching pursuit on a tabulated Gram matrix (Rubinstein, Zibulevsky and Elad 2008).

Going on in the same way to clamp each violated column finds a dual vector.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel, step
from bregflow.solvers.basis_pursuit.kernels import chosen as sets
from bregflow.solvers.basis_pursuit.kernels.arrays import sizes_of, worst_row
from bregflow.solvers.basis_pursuit.kernels.chosen import Chosen
from bregflow.solvers.core.lanes import padded_zeros
from bregflow.solvers.core.vector_kernels import add_chosen, fill, inner, place_of_largest, scale_into

# A single-precision fit is exact once no correlation exceeds this fraction of the first.
_FITTED = 4e-6
# Chosen columns may fill this fraction of the rows.
_CROWDED = 0.7
# A column is violated above the first fraction of its weight, and is then held at the second.
_VIOLATED, _CLAMPED = 0.995, 0.9
_DEPENDENT = 1e-3


@step
def _hold(chosen: Chosen, k: int, j: int, gram: Array, v: Array, target: float) -> bool:
    """Take on column j, and move v = Aᵀy so that it meets the target there and stays at the others."""
    sets.look_up(chosen, k, j, gram)
    rest = sets.enter(chosen, k, j, _DEPENDENT)
    if rest:
        amount, chosen.targets[k] = (v[j] - target) / rest, target
        add_chosen(gram, chosen.rows[: k + 1], chosen.rough[1], amount, v)
        sets.move(chosen, k + 1, -amount, chosen.rough[1])
    return rest > 0


@kernel
def solve_each(
    tables: tuple[Array, Array, Array],
    scales: Array,
    weights: Array,
    nonnegative: bool,
    accuracy: float,
    B: Array,
    correlations: Array,
    X: Array,
    Y: Array,
    steps: Array,
) -> None:
    """Fill row r of X, which is zero, and of Y, and set steps[r] above zero, if row r of B is settled.

    `tables` are the columns times `scales`, their duals, and their Gram matrix, which has a unit diagonal.
    """
    (columns, duals, gram), m, n = tables, B.shape[1], weights.size
    chosen, wide = sets.new_chosen(int(_CROWDED * m), np.float32), padded_zeros((4, n), np.float32)
    v, sizes, ones, reciprocals, residual = (
        wide[0],
        wide[1],
        wide[2],
        wide[3],
        padded_zeros(m, np.float64)[:m],
    )
    for j in range(n):
        ones[j], reciprocals[j] = 1, 1 / (weights[j] * scales[j])
    k = 0
    for r in range(len(B)):
        sets.clear(chosen, k)
        scale_into(v, 1.0, correlations[r])
        k, first = 0, sizes_of(v, ones, nonnegative, sizes)
        top = first
        while top > _FITTED * first and _hold(chosen, k, place_of_largest(sizes), gram, v, 0.0):
            k, top = k + 1, sizes_of(v, ones, nonnegative, sizes)
        if not (k and top <= _FITTED * first):
            continue
        sets.refit(chosen, k, columns, duals, B[r], residual, 4)
        held, k = k, sets.prune(chosen, k, columns, accuracy * np.sqrt(inner(B[r], B[r])) / 10)
        if k < held:
            sets.refit(chosen, k, columns, duals, B[r], residual, 1)
        if not worst_row(columns, chosen.rows[:k], chosen.values, B[r]) <= accuracy:
            continue
        for place in range(k):
            j, value = chosen.indices[place], chosen.values[place]
            X[r, j], chosen.targets[place] = value * scales[j], np.sign(value) * weights[j] * scales[j]
        sets.solve_gram(chosen, k, chosen.targets, chosen.precise[1])
        fill(v, 0.0)
        add_chosen(gram, chosen.rows[:k], chosen.rough[1], 1.0, v)
        while True:
            for place in range(k):
                v[chosen.indices[place]] = 0
            top, j = sizes_of(v, reciprocals, nonnegative, sizes), place_of_largest(sizes)
            if top <= _VIOLATED or not _hold(
                chosen, k, j, gram, v, np.sign(v[j]) * _CLAMPED / reciprocals[j]
            ):
                break
            k += 1
        if top <= _VIOLATED and sets.pin(chosen, k, columns, duals, Y[r]):
            steps[r] = k
