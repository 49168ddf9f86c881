"""The lasso and BPDN by feature-sign search (Lee, Battle, Raina and Ng 2007), with a falling penalty.

Each pass over A lets in the columns that violate the present penalty most. x then moves to the minimum over
the chosen columns with their signs fixed, dropping those that reach zero on the way. For BPDN the penalty is
steered to the one that leaves the radius, which for fixed signs has a closed form. The search is in the
precision of the Gram table, and its last step in double.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel, step
from bregflow.solvers.basis_pursuit.kernels import chosen as sets
from bregflow.solvers.basis_pursuit.kernels.arrays import note, sizes_of
from bregflow.solvers.basis_pursuit.kernels.chosen import Chosen
from bregflow.solvers.core.lanes import WIDTH, bits, load, lowest_bit, padded_zeros, store
from bregflow.solvers.core.vector_kernels import (
    add_chosen,
    correlate,
    correlate_chosen,
    inner,
    scale_into,
)

PASSES = 300
# More columns than this are left to the iterative solvers.
_MOST = 700
# The penalty falls to the first fraction of the largest correlation. Columns above the second enter.
_FALL, _NEAR_LARGEST = 0.1, 0.6
# This fraction of the rows may enter at once.
_AT_ONCE = 0.125
# After BPDN's penalty has risen so often, it moves only from minima, and within a bracket.
_RISES = 3
# The residual ends inside the radius by this fraction of it, plus this fraction of ‖b‖.
_INSIDE, _ROUNDING = 1e-10, 4e-15
# The relative accuracy of the dual vector's equalities.
_MET = 2e-11

Options = tuple[bool, float, float]
"""Whether x is non-negative, the penalty and the radius."""


@step
def _first_zero(chosen: Chosen, k: int, change: Array, longest: float) -> tuple[int, float]:
    """Which entry of x + t·change reaches zero first, and when; −1 if none does before `longest`."""
    first = -1
    for i in range(0, k, WIDTH):
        found = bits((load(chosen.values, i) + longest * load(change, i)) * load(chosen.targets, i, k) < 0)
        while found:
            place, found = i + lowest_bit(found), found & (found - 1)
            if abs(chosen.values[place]) < longest * abs(change[place]):
                first, longest = place, abs(chosen.values[place] / change[place])
    return first, longest


@step
def _descend(chosen: Chosen, k: int, pull: Array) -> int:
    """Move x to the minimum, given the gradient's negative on the chosen columns. Returns their new count."""
    change = chosen.precise[1]
    while k:
        sets.solve_gram(chosen, k, pull, change)
        first, t = _first_zero(chosen, k, change, 1.0)
        sets.move(chosen, k, t, change)
        if first < 0:
            break
        sets.leave(chosen, k, first)
        k, pull[first] = k - 1, pull[k - 1]
        for i in range(0, k, WIDTH):
            store(pull, i, (1 - t) * load(pull, i))
    return k


@step
def _enter(chosen: Chosen, k: int, j: int, columns: Array, gram: Array, target: float) -> bool:
    if len(gram):
        sets.look_up(chosen, k, j, gram)
    else:
        chosen.rows[k] = j
        correlate_chosen(columns, chosen.rows[: k + 1], columns[j], chosen.rough[0])
    chosen.targets[k] = target
    return sets.enter(chosen, k, j, 1e4 * np.finfo(gram.dtype).eps) > 0


@step
def _swap_in(chosen: Chosen, k: int, j: int, columns: Array, gram: Array, target: float) -> bool:
    """Let a column that was just refused take over from another, while Ax stays as it is."""
    change, sign = chosen.precise[1], np.sign(target)
    scale_into(change, -sign, chosen.rough[1][:k])
    first, t = _first_zero(chosen, k, change, 1e100)
    if first < 0:
        return False
    sets.move(chosen, k, t, change)
    sets.leave(chosen, k, first)
    entered = _enter(chosen, k - 1, j, columns, gram, target)
    chosen.values[k - 1] = sign * t
    return entered


@step
def _list_above(sizes: Array, threshold: float, top: float, listed: Array, first: int, end: int) -> int:
    """List places from `first` on, with that of the largest at the head. Returns where the list ends."""
    count = first
    for i in range(0, sizes.size, WIDTH):
        found = bits(load(sizes, i) > threshold)
        while found:
            j, found = i + lowest_bit(found), found & (found - 1)
            if count < end:
                listed[count], count = j, count + 1
            if sizes[j] == top:
                listed[count - 1] = listed[first]
                listed[first] = j
    return count


@step
def _penalty_for(chosen: Chosen, k: int, penalty: float, shortfall: float) -> float:
    """The one that adds `shortfall` to ‖b − Ax‖² if no sign changes. `precise[1]` gets −dx/dpenalty."""
    sets.solve_gram(chosen, k, chosen.targets, chosen.precise[1])
    return float(np.sqrt(max(penalty**2 + shortfall / inner(chosen.targets[:k], chosen.precise[1]), 0.0)))


@step
def _search(
    chosen: Chosen,
    A: tuple[Array, Array],
    b: Array,
    options: Options,
    wide: Array,
    residual: Array,
    trace: Array,
) -> tuple[int, int, float]:
    """Returns the count of columns or −1, the passes and the penalty.

    `wide` has Aᵀb, the weights, their inverses, and two vectors of scratch.
    """
    (columns, gram), (nonnegative, goal, radius), eps = A, options, np.finfo(wide.dtype).eps
    weights, v, sizes, pull = wide[1], wide[3], wide[4], chosen.precise[0]
    k, rises, penalty, noise, distance, low, high = 0, 0, np.inf, 0.0, np.inf, 0.0, np.inf
    at_once, most = 3 + int(_AT_ONCE * b.size), len(chosen.inverse) + 1
    for passes in range(1, PASSES + 1):
        if radius or not len(gram):
            distance = sets.take_residual(chosen, k, columns, b, residual)
        if len(gram) or not k:
            scale_into(v, 1.0, wide[0])
            add_chosen(gram, chosen.rows[: k if len(gram) else 0], chosen.values, -1.0, v)
        else:
            correlate(columns, residual, v)
        if radius and k:
            goal = _penalty_for(chosen, k, penalty, radius**2 - distance**2)
        unmet = 0.0
        for i in range(k):
            pull[i], v[chosen.indices[i]] = v[chosen.indices[i]], 0
            unmet = max(unmet, abs(pull[i] * wide[2, chosen.indices[i]]) - penalty)
        top = sizes_of(v, wide[2], nonnegative, sizes)
        noise = noise if k else 8 * eps * top
        slack = 8 * eps * penalty + noise
        at_minimum = top <= penalty + slack and unmet <= 1e-9 * penalty + 4 * slack
        is_there = (
            abs(goal - penalty) <= 1e-9 * goal + 4 * slack or abs(distance - radius) < _INSIDE * radius / 4
        )
        if at_minimum and is_there and (k or not radius) and penalty < np.inf:
            return k, passes, penalty
        before, rises = penalty, rises + (goal > penalty)
        if rises <= _RISES:
            penalty = max(goal, min(penalty, _FALL * max(top, 4 * slack if k else 0.0)))
        elif at_minimum:
            low, high = (penalty, high) if goal > penalty else (low, penalty)
            penalty = goal if low < goal < high else np.sqrt(max(low, _FALL * high) * high)
        if not noise < penalty < np.inf:
            break
        held, threshold = k, max(penalty + slack * (before == penalty), _NEAR_LARGEST * top)
        for place in range(k, _list_above(sizes, threshold, top, chosen.indices, k, min(k + at_once, most))):
            j = chosen.indices[place]
            pull[k], target = v[j], np.sign(v[j]) * weights[j]
            if _enter(chosen, k, j, columns, gram, target):
                k += 1
            elif k == _MOST:
                return -1, passes, penalty
            elif place == held and penalty == before:
                if not _swap_in(chosen, k, j, columns, gram, target):
                    return -1, passes, penalty
                sets.take_residual(chosen, k, columns, b, residual)
                correlate_chosen(columns, chosen.rows[:k], residual, pull)
                break
        for i in range(0, k, WIDTH):
            store(pull, i, load(pull, i) - penalty * load(chosen.targets, i))
        k = _descend(chosen, k, pull)
        note(trace, passes, passes, chosen.indices[:k], chosen.values)
    return -1, passes, penalty


@step
def _finish(
    chosen: Chosen, k: int, columns: Array, b: Array, penalty: float, radius: float, y: Array
) -> None:
    """Refine x on its support, with BPDN's penalty, and make y."""
    products, change, length = chosen.precise[0], chosen.precise[1], np.sqrt(inner(b, b))
    for attempt in range(6):
        distance = sets.take_residual(chosen, k, columns, b, y)
        correlate_chosen(columns, chosen.rows[:k], y, products)
        for i in range(0, k, WIDTH):
            store(products, i, load(products, i, k) - penalty * load(chosen.targets, i, k))
        is_met = inner(products[:k], products) <= (_MET * penalty) ** 2 * inner(
            chosen.targets[:k], chosen.targets
        )
        if attempt == 5 or (
            is_met and (not radius or abs(distance - radius) <= _INSIDE * radius / 2 + _ROUNDING * length / 2)
        ):
            break
        sets.solve_gram(chosen, k, products, change)
        sets.move(chosen, k, 1.0, change)
        if radius:
            gain = inner(products[:k], change) + 2 * penalty * inner(chosen.targets[:k], change)
            before, penalty = penalty, _penalty_for(chosen, k, penalty, radius**2 - distance**2 + gain)
            sets.move(chosen, k, before - penalty, change)
    scale_into(y, 1 / penalty, y)
    if not is_met:
        sets.pin(chosen, k, columns, columns, y)


@kernel
def denoise(
    A: tuple[Array, Array],
    B: Array,
    correlations: Array,
    weights: Array,
    options: Options,
    X: Array,
    Y: Array,
    passes: Array,
    trace: Array,
) -> None:
    """Fill the rows of X, which is zero, and of Y, for those of B and of `correlations` = BA.

    `A` is the columns, one to a row, and their padded Gram matrix, which may be empty. The passes are
    negative for a failure.
    """
    (columns, gram), (nonnegative, penalty, radius), m, n = A, options, B.shape[1], weights.size
    chosen, wide = sets.new_chosen(min(m, n, _MOST), gram.dtype), padded_zeros((5, n), gram.dtype)
    for j in range(n):
        wide[1, j], wide[2, j] = weights[j], 1 / weights[j]
    for r in range(len(B)):
        aim = radius and radius * (1 - _INSIDE) - _ROUNDING * np.sqrt(inner(B[r], B[r]))
        scale_into(wide[0], 1.0, correlations[r])
        k, taken, reached = _search(chosen, A, B[r], (nonnegative, penalty, aim), wide, Y[r], trace)
        passes[r] = -taken if k < 0 else taken
        for place in range(k):
            chosen.targets[place] = np.sign(chosen.targets[place]) * weights[chosen.indices[place]]
        if k >= 0:
            _finish(chosen, k, columns, B[r], reached, aim, Y[r])
        for place in range(k):
            X[r, chosen.indices[place]] = chosen.values[place]
        sets.clear(chosen, len(chosen.inverse) if k < 0 else k)
