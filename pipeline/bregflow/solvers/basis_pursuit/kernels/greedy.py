"""Stagewise orthogonal matching pursuit (Donoho, Tsaig, Drori and Starck 2012), then a dual vector.

That is found by clamping the columns that it violates. Well inside the region of recovery this takes about
ten passes over A, and no copy of it. It is a heuristic that gives up early: only a dual vector, checked
against every column, lets its answer stand.
"""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import allocating_step, kernel, step
from bregflow.solvers.basis_pursuit.kernels import chosen as sets
from bregflow.solvers.basis_pursuit.kernels.arrays import (
    Stored,
    correlations,
    note,
    read_column,
    sizes_of,
    worst_row,
)
from bregflow.solvers.basis_pursuit.kernels.chosen import Chosen
from bregflow.solvers.core.lanes import WIDTH, bits, load, lowest_bit, padded_empty, padded_zeros
from bregflow.solvers.core.vector_kernels import correlate_chosen, fill, inner, scale_into

PASSES = 24
# Chosen columns may fill this fraction of the rows: while fitting, and with the clamped ones.
_FITTING, _CLAMPING = 0.42, 0.7
# A fit is hopeless if it leaves more than the first fraction of ‖b‖ when it has filled the second of the
# rows.
_HOPELESS, _EARLY = 0.42, 0.2
# A column enters the fit when its correlation is above this fraction of the largest, or above √(2·ln(n/m) +
# 4.1) deviations, which lets in about m/30 by chance.
_NEAR_LARGEST, _STANDS_OUT = 0.7, 4.1
# When a column is above the first fraction of its weight, all above the second are held at the third.
_VIOLATED, _CLOSE, _CLAMPED = 0.9999, 0.93, 0.92
# A column is dependent when less than this fraction of its energy is new.
_DEPENDENT = 1e-3


class _Work(NamedTuple):
    columns: Array
    single: Array
    """The chosen columns, in both precisions."""
    wide: Array
    """Aᵀy, its sizes, ones, and the inverses of the weights."""
    y: Array


@allocating_step
def _begin(m: int, weights: Array) -> tuple[Chosen, _Work]:
    most, wide = min(int(_CLAMPING * m), weights.size), padded_zeros((4, weights.size), np.float64)
    for j in range(weights.size):
        wide[2, j], wide[3, j] = 1, 1 / weights[j]
    columns, single = padded_empty((most + 1, m), np.float64), padded_empty((most + 1, m), np.float32)
    return sets.new_chosen(most, np.float32), _Work(columns, single, wide, padded_zeros(m, np.float64))


@step
def _enter(A: Stored, chosen: Chosen, work: _Work, k: int, j: int) -> bool:
    row = chosen.rows[k]
    read_column(A, j, work.columns[row])
    scale_into(work.single[row], 1.0, work.columns[row])
    correlate_chosen(work.single, chosen.rows[: k + 1], work.single[row], chosen.rough[0])
    return sets.enter(chosen, k, j, _DEPENDENT) > 0


@step
def _enter_above(A: Stored, chosen: Chosen, work: _Work, k: int, threshold: float, most: int) -> int:
    """Take on the independent columns above a threshold. Returns the new count, or 0 if they are too many."""
    count, sizes = k, work.wide[1]
    for first in range(0, sizes.size, WIDTH):
        found = bits(load(sizes, first) > threshold)
        while found:
            if count == most:
                return 0
            chosen.indices[count], count, found = first + lowest_bit(found), count + 1, found & (found - 1)
    for place in range(k, count):
        k += _enter(A, chosen, work, k, chosen.indices[place])
    return k


@step
def _clamp(A: Stored, chosen: Chosen, work: _Work, k: int, nonnegative: bool) -> tuple[bool, int]:
    """Seek the shortest y that meets the targets, and holds each violated column inside its weight.

    Returns whether it was found, and the passes taken.
    """
    v, inverse_weights = work.wide[0], work.wide[3]
    fill(work.y, 0.0)
    for passes in range(1, PASSES + 1):
        if not sets.pin(chosen, k, work.columns, work.columns, work.y):
            return False, passes - 1
        correlations(A, work.y, v)
        for place in range(k):
            v[chosen.indices[place]] = 0
        if sizes_of(v, inverse_weights, nonnegative, work.wide[1]) < _VIOLATED:
            return inner(v, v) < np.inf, passes
        held, k = k, _enter_above(A, chosen, work, k, _CLOSE, len(chosen.inverse))
        if k <= held:
            break
        for place in range(held, k):
            j = chosen.indices[place]
            chosen.targets[place] = np.sign(v[j]) * _CLAMPED / inverse_weights[j]
    return False, passes


@kernel
def basis_pursuit(
    A: Stored, b: Array, weights: Array, nonnegative: bool, accuracy: float, x: Array, y: Array, trace: Array
) -> tuple[bool, int]:
    """Fill x, which is zero, and y. Returns whether they are optimal, and the passes over A.

    `accuracy` is the relative residual that counts as a fit.
    """
    m, n = b.size, x.size
    chosen, work = _begin(m, weights)
    v, columns, residual = work.wide[0], work.columns, work.y
    length = distance = sets.take_residual(chosen, 0, columns, b, residual)
    k, passes, floor, most = 0, 0, accuracy * length / 10, min(int(_FITTING * m), n)
    by_chance = np.sqrt((2 * np.log(max(n / m, 1.0)) + _STANDS_OUT) / n)
    while distance > floor:
        if passes == PASSES or (k > _EARLY * m and distance > _HOPELESS * length):
            return False, passes
        correlations(A, residual, v)
        top = sizes_of(v, work.wide[2], nonnegative, work.wide[1])
        threshold = min(_NEAR_LARGEST * top, by_chance * np.sqrt(inner(v, v)))
        held, k, passes = k, _enter_above(A, chosen, work, k, threshold, most), passes + 1
        if k <= held:
            return False, passes
        distance = sets.refit(chosen, k, columns, columns, b, residual, 4)
        note(trace, passes, passes, chosen.indices[:k], chosen.values)
    held, k = k, sets.prune(chosen, k, columns, floor)
    if k < held:
        sets.refit(chosen, k, columns, columns, b, residual, 2)
    if not (k and worst_row(columns, chosen.rows[:k], chosen.values, b) <= accuracy):
        return False, passes
    for place in range(k):
        if nonnegative and chosen.values[place] < 0:
            return False, passes
        chosen.targets[place] = np.sign(chosen.values[place]) * weights[chosen.indices[place]]
    found, more = _clamp(A, chosen, work, k, nonnegative)
    for place in range(k * found):
        x[chosen.indices[place]] = chosen.values[place]
    scale_into(y, 1.0, work.y)
    return found, passes + more


@kernel
def dual_vector(
    A: Stored, support: Array, signs: Array, weights: Array, nonnegative: bool, y: Array
) -> tuple[bool, int]:
    """Fill y. Returns whether it proves that such signals are recovered, and the passes over A."""
    chosen, work = _begin(y.size, weights)
    for k in range(support.size):
        if not _enter(A, chosen, work, k, support[k]):
            return False, 0
        chosen.targets[k] = np.sign(signs[k]) * weights[support[k]]
    found, passes = _clamp(A, chosen, work, support.size, nonnegative)
    scale_into(y, 1.0, work.y)
    return found, passes
