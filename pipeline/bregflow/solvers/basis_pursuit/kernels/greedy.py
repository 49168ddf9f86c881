"""Stagewise orthogonal matching pursuit (Donoho, Tsaig, Drori and Starck 2012), then a dual vector.

Columns that have lost their significance leave again, as in stepwise regression. Inside the region of
recovery this takes ten or twenty passes over A, and no copy of it. It is a heuristic that gives up early:
only a dual vector, checked against every column, lets its answer stand.
"""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import allocating_step, kernel, step
from bregflow.solvers.basis_pursuit.kernels import chosen as sets
from bregflow.solvers.basis_pursuit.kernels import pinned_descent
from bregflow.solvers.basis_pursuit.kernels.arrays import (
    Stored,
    correlations,
    note,
    read_column,
    sizes_of,
    worst_row,
)
from bregflow.solvers.basis_pursuit.kernels.chosen import Chosen
from bregflow.solvers.core.lanes import (
    WIDTH,
    bits,
    like,
    load,
    lowest_bit,
    padded_empty,
    padded_zeros,
    total,
    where,
)
from bregflow.solvers.core.vector_kernels import correlate_chosen, fill, inner, scale_into

_FITTING_PASSES = 24
PASSES = _FITTING_PASSES + pinned_descent.PASSES + 1
# What `basis_pursuit` returns: no sparse fit, one without a dual vector, and the optimum.
NO_FIT, UNPROVED, OPTIMAL = 0, 1, 2
# The chosen columns may be this many times the reach, and this fraction of the rows.
_BEYOND_REACH, _CROWDED = 1.45, 0.8
# With f times the reach chosen, a fit is hopeless if f is above the first number and the noise, relative to
# b, is above both the second and the third less f times the fourth.
_EARLY, _LEAST_NOISE, _HOPELESS, _FALL = 0.55, 0.1, 0.66, 0.52
# A column enters the fit when its correlation is above this fraction of the largest, or above √(2·ln(n/m) +
# 4.1) deviations, which lets in about m/30 by chance. It leaves when its value is within so many of zero.
_NEAR_LARGEST, _STANDS_OUT, _INSIGNIFICANT = 0.7, 4.1, 1.8
# More than this many times the reach are too many to enter at once.
_CROWD, _HALVINGS = 0.9, 12
# A column is dependent when less than this fraction of its energy is new.
_DEPENDENT = 1e-3
_STRICTLY = 1 - 1e-5


def reach(m: int, n: int, nonnegative: bool, most: float) -> float:
    """How many non-zeros are worth seeking, up to `most` for each row: about the Gaussian transition."""
    delta = min(m / n, 1.0)
    return float(m * min((0.07 + 0.39 * delta**0.5 + 0.35 * delta**4) * (1.35 if nonnegative else 1.0), most))


class _Work(NamedTuple):
    columns: Array
    single: Array
    """The chosen columns, in both precisions."""
    wide: Array
    """Aᵀy, its sizes, and ones."""
    residual: Array


@allocating_step
def _begin(m: int, n: int, most: int) -> tuple[Chosen, _Work]:
    columns, single = padded_empty((most + 1, m), np.float64), padded_empty((most + 1, m), np.float32)
    wide = padded_zeros((3, n), np.float64)
    fill(wide[2][:n], 1.0)
    return sets.new_chosen(most, np.float32), _Work(columns, single, wide, padded_zeros(m, np.float64))


@step
def _enter(A: Stored, chosen: Chosen, work: _Work, k: int, j: int) -> bool:
    row = chosen.rows[k]
    read_column(A, j, work.columns[row])
    scale_into(work.single[row], 1.0, work.columns[row])
    correlate_chosen(work.single, chosen.rows[: k + 1], work.single[row], chosen.rough[0])
    return sets.enter(chosen, k, j, _DEPENDENT) > 0


@step
def _enter_above(A: Stored, chosen: Chosen, work: _Work, k: int, threshold: float) -> int:
    """Take on the independent columns above a threshold. Returns the new count, or 0 if they are too many."""
    count, sizes = k, work.wide[1]
    for first in range(0, sizes.size, WIDTH):
        found = bits(load(sizes, first) > threshold)
        while found:
            if count == len(chosen.inverse):
                return 0
            chosen.indices[count], count, found = first + lowest_bit(found), count + 1, found & (found - 1)
    for place in range(k, count):
        k += _enter(A, chosen, work, k, chosen.indices[place])
    return k


@step
def _raised(threshold: float, top: float, sizes: Array, crowd: float, few: int) -> float:
    """If a crowd is above the threshold, as when columns share a mean, a higher one that few are above."""
    for halvings in range(_HALVINGS):
        above = like(sizes, 0)
        for j in range(0, sizes.size, WIDTH):
            above = above + where(load(sizes, j) > threshold, like(sizes, 1), 0)
        if total(above) <= (min(few, crowd) if halvings else crowd):
            break
        threshold = (threshold + top) / 2
    return threshold


@step
def _drop_insignificant(chosen: Chosen, k: int, deviation: float) -> int:
    for place in range(k - 1, -1, -1):
        if chosen.values[place] ** 2 < (_INSIGNIFICANT * deviation) ** 2 * chosen.inverse[place, place]:
            sets.leave(chosen, k, place)
            k -= 1
    return k


@kernel
def basis_pursuit(
    A: Stored,
    b: Array,
    weights: Array,
    terms: tuple[bool, float, float, bool],
    x: Array,
    y: Array,
    trace: Array,
) -> tuple[int, int]:
    """Fill x and y, if the outcome is `OPTIMAL`, and otherwise clear x. Returns it, and the passes over A.

    `terms` are whether x is non-negative, the relative residual that counts as a fit, the `reach`, and
    whether to begin with the columns where x is positive.
    """
    (nonnegative, accuracy, reached, is_seeded), m, n = terms, b.size, x.size
    chosen, work = _begin(m, n, min(int(min(_BEYOND_REACH * reached + 2, _CROWDED * m)), n))
    v, columns, residual = work.wide[0], work.columns, work.residual
    length = distance = sets.take_residual(chosen, 0, columns, b, residual)
    k, passes, floor = 0, 0, accuracy * length / 10
    by_chance = np.sqrt((2 * np.log(max(n / m, 1.0)) + _STANDS_OUT) / n)
    while distance > floor:
        noise, share = distance / (length * np.sqrt(1 - k / m)), k / reached
        is_hopeless = share > _EARLY and noise > max(_LEAST_NOISE, _HOPELESS - _FALL * share)
        if is_hopeless or passes == _FITTING_PASSES:
            return NO_FIT, passes
        if is_seeded and not k:
            threshold = 0.0
            scale_into(work.wide[1], 1.0, x)
            fill(x, 0.0)
        else:
            correlations(A, residual, v)
            top = sizes_of(v, work.wide[2], nonnegative, work.wide[1])
            threshold = min(_NEAR_LARGEST * top, by_chance * np.sqrt(inner(v, v)))
            threshold = _raised(threshold, top, work.wide[1], _CROWD * reached, k + 1)
        held, k, passes = k, _enter_above(A, chosen, work, k, threshold), passes + 1
        if k <= held:
            return NO_FIT, passes
        distance = sets.refit(chosen, k, columns, columns, b, residual, 4)
        if distance > floor and k > _EARLY * reached:
            held, k = k, _drop_insignificant(chosen, k, distance / np.sqrt(m - k))
            distance = sets.refit(chosen, k, columns, columns, b, residual, 1) if k < held else distance
        note(trace, passes, passes, chosen.indices[:k], chosen.values)
    held, k = k, sets.prune(chosen, k, columns, floor)
    if k < held:
        sets.refit(chosen, k, columns, columns, b, residual, 2)
    if not (k and worst_row(columns, chosen.rows[:k], chosen.values, b) <= accuracy):
        return NO_FIT, passes
    for place in range(k):
        if nonnegative and chosen.values[place] < 0:
            return UNPROVED, passes
        chosen.targets[place] = np.sign(chosen.values[place]) * weights[chosen.indices[place]]
    found, more = pinned_descent.descend(A, chosen, k, columns, weights, nonnegative, y)
    for place in range(k * found):
        x[chosen.indices[place]] = chosen.values[place]
    return OPTIMAL if found else UNPROVED, passes + more


@kernel
def dual_vector(
    A: Stored, support: Array, signs: Array, weights: Array, nonnegative: bool, y: Array
) -> tuple[bool, int]:
    """Fill y. Returns whether it proves that such signals are recovered, and the passes over A."""
    chosen, work = _begin(y.size, weights.size, support.size)
    for k in range(support.size):
        if not _enter(A, chosen, work, k, support[k]):
            return False, 0
        chosen.targets[k] = np.sign(signs[k]) * weights[support[k]]
    found, passes = pinned_descent.descend(A, chosen, support.size, work.columns, weights, nonnegative, y)
    if not found or passes == 1:
        return found, passes
    v, inside = work.wide[0], 0
    correlations(A, y, v)
    for j in support:
        v[j] = 0
    for j in range(weights.size):
        inside += (v[j] if nonnegative else abs(v[j])) < _STRICTLY * weights[j]
    return inside == weights.size, passes + 1
