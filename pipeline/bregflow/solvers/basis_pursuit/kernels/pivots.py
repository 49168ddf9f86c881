"""Compiled active-set steps for one Bregman subproblem, min Σ wⱼ|xⱼ| + ½‖Ax − target‖².

The active columns are kept as QᵀR, with Q square and stored by rows. Beside them go y, the residual of the
minimum over the active columns with their signs fixed, and `load`, which is R times that minimum.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.core.vector_kernels import add, correlate, dot

# A column is in the span of the active ones when less than this fraction of its length lies outside.
_DEPENDENT = 1e-13


@kernel
def back_substitute(R: Array, k: int, right: Array, out: Array) -> None:
    for i in range(k - 1, -1, -1):
        out[i] = (right[i] - dot(R[i, i + 1 : k], out[i + 1 : k])) / R[i, i]


@kernel
def forward_substitute(R: Array, k: int, right: Array) -> None:
    """Replace `right` by R⁻ᵀ·right."""
    for i in range(k):
        right[i] /= R[i, i]
        add(right[i + 1 : k], -right[i], R[i, i + 1 : k])


@kernel
def _rotate(upper: Array, lower: Array, c: float, s: float) -> None:
    for i in range(upper.size):
        upper[i], lower[i] = c * upper[i] + s * lower[i], c * lower[i] - s * upper[i]


@kernel
def _close_gap(row: Array) -> None:
    for i in range(row.size - 1):
        row[i] = row[i + 1]


@kernel
def _remove(state: tuple[Array, ...], active: Array, k: int, place: int, coordinates: Array) -> None:
    """Take out one of k active columns. `coordinates` in the basis Q follow its rotation."""
    Q, R, y, load, x, signs = state[0], state[1], state[2], state[3], state[4], state[5]
    for i in range(k):
        _close_gap(R[i, max(place, i - 1) : k])
    for i in range(place, k - 1):
        active[i], x[i], signs[i] = active[i + 1], x[i + 1], signs[i + 1]
        length = np.hypot(R[i, i], R[i + 1, i])
        c, s = R[i, i] / length, R[i + 1, i] / length
        _rotate(R[i, i : k - 1], R[i + 1, i : k - 1], c, s)
        _rotate(Q[i], Q[i + 1], c, s)
        _rotate(load[i : i + 1], load[i + 1 : i + 2], c, s)
        _rotate(coordinates[i : i + 1], coordinates[i + 1 : i + 2], c, s)
    add(y, load[k - 1], Q[k - 1])


@kernel
def _append(state: tuple[Array, ...], k: int, coordinates: Array, violation: float, scratch: Array) -> None:
    """Make active the column with these coordinates, reflecting its part outside the span onto row k of Q."""
    Q, R, y, load = state[0], state[1], state[2], state[3]
    outside = coordinates[k:]
    length = np.sqrt(dot(outside, outside))
    diagonal = -length if outside[0] > 0 else length
    outside[0] -= diagonal
    scratch[:] = 0.0
    for i in range(outside.size):
        add(scratch, outside[i], Q[k + i])
    for i in range(outside.size):
        add(Q[k + i], outside[i] / (diagonal * outside[0]), scratch)
    for i in range(k):
        R[i, k] = coordinates[i]
    R[k, k], load[k] = diagonal, violation / diagonal
    add(y, -load[k], Q[k])


@kernel
def _first_zero(x: Array, signs: Array, change: Array, k: int, longest: float) -> tuple[int, float]:
    """Which entry of x + t·change reaches zero first, and when; −1 if none does before `longest`."""
    place = -1
    for i in range(k):
        rate = -signs[i] * change[i]
        if rate > 0 and max(signs[i] * x[i], 0.0) < longest * rate:
            place, longest = i, max(signs[i] * x[i], 0.0) / rate
    return place, longest


@kernel
def _settle(state: tuple[Array, ...], active: Array, k: int, change: Array, scratch: Array) -> int:
    """Move x to the minimum over the active columns, dropping those that reach zero on the way."""
    R, load, x, signs = state[1], state[3], state[4], state[5]
    while True:
        back_substitute(R, k, load, change)
        add(change[:k], -1.0, x[:k])
        place, t = _first_zero(x, signs, change, k, 1.0)
        add(x[:k], t, change[:k])
        if place < 0:
            return k
        _remove(state, active, k, place, scratch)
        k -= 1


@kernel
def pivot(
    columns: Array,
    lengths: Array,
    weights: Array,
    nonnegative: bool,
    state: tuple[Array, ...],
    active: Array,
    k: int,
    slack: float,
    limit: int,
) -> tuple[int, int]:
    """Let in the most violated column until none is violated.

    Return the active count and the pivots taken.
    """
    Q, R, y, _, x, signs = state
    m = y.size
    v, coordinates, change, scratch = np.empty(len(columns)), np.zeros(m), np.empty(m), np.zeros(m)
    barred = np.zeros(len(columns), np.bool_)
    k = _settle(state, active, k, change, scratch)
    for taken in range(limit):
        correlate(columns, y, v)
        for i in range(k):
            v[active[i]] = 0.0
        entering, worst = -1, 4e-16 * np.sqrt(dot(y, y))
        for j in range(v.size):
            violation = (v[j] if nonnegative else abs(v[j])) - weights[j] * (1 + slack)
            if violation > worst * lengths[j] and not barred[j]:
                entering, worst = j, violation / lengths[j]
        if entering < 0:
            return k, taken
        sign, value = np.sign(v[entering]), 0.0
        correlate(Q, columns[entering], coordinates)
        if dot(coordinates[k:], coordinates[k:]) <= (_DEPENDENT * lengths[entering]) ** 2:
            # A simplex step: Ax stays as it is while the new column takes over from an active one.
            back_substitute(R, k, coordinates, change)
            for i in range(k):
                negligible = abs(change[i]) * lengths[active[i]] <= 1e3 * _DEPENDENT * lengths[entering]
                change[i] = 0.0 if negligible else -sign * change[i]
            place, t = _first_zero(x, signs, change, k, np.inf)
            if place < 0:
                barred[entering] = True
                continue
            add(x[:k], t, change[:k])
            _remove(state, active, k, place, coordinates)
            k, value = k - 1, sign * t
        _append(state, k, coordinates, dot(columns[entering], y) - sign * weights[entering], scratch)
        active[k], x[k], signs[k] = entering, value, sign
        k = _settle(state, active, k + 1, change, scratch)
    return k, limit
