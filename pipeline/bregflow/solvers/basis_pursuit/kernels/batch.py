"""Compiled greedy fits on a tabulated Gram matrix.

Row i of `basis` holds the products of every column with the i-th orthonormalised chosen one.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.basis_pursuit.kernels.inverse_factor import extend, fit, pin
from bregflow.solvers.core.vector_kernels import add, add_product

# A single-precision fit is exact once no correlation exceeds this fraction of the first.
_FITTED = 4e-6
# Chosen columns may fill this fraction of the rows.
_CROWDED = 0.6
# A column is violated above the first fraction of its weight, and is then held at the second.
_VIOLATED, _CLAMPED = 0.995, 0.9
_EXACT_RESIDUAL = 1e-13


@kernel
def _largest(values: Array, scales: Array, one_sided: bool) -> tuple[int, float]:
    """Where values·scales is largest.

    Positive floats order as their bits do, and integer maxima vectorise.
    """
    sizes = np.empty(values.size, np.float32)
    for j in range(values.size):
        size = values[j] * scales[j]
        sizes[j] = (size if size > 0 else np.float32(0)) if one_sided else abs(size)
    bits, best = sizes.view(np.int32), np.int64(0)
    for j in range(bits.size):
        best = max(best, (np.int64(bits[j] & 0x7FFFFFFF) << 32) | j)
    place = int(best & 0xFFFFFFFF)
    return place, float(sizes[place])


@kernel
def _enter(gram: Array, basis: Array, inverse: Array, k: int, j: int) -> bool:
    """Make column j the k-th chosen one, unless it depends on those before."""
    row, coordinates = basis[k], np.empty(k, np.float32)
    for i in range(k):
        coordinates[i] = basis[i, j]
    length = extend(inverse, coordinates, float(gram[j, j]))
    if not length:
        return False
    scale, source = np.float32(1 / length), gram[j]
    for p in range(row.size):
        row[p] = scale * source[p]
    for i in range(k):
        coordinates[i] *= -scale
    add_product(basis, coordinates, row)
    return True


@kernel
def _hold(v: Array, basis: Array, k: int, j: int, target: float) -> None:
    """Move v = Aᵀy so that it meets the target at the k-th chosen column j, and stays at the earlier ones."""
    add(v, (target - v[j]) / basis[k, j], basis[k])


@kernel
def solve_each(
    columns: Array,
    gram: Array,
    weights: Array,
    nonnegative: bool,
    tol: float,
    B: Array,
    correlations: Array,
    X: Array,
    Y: Array,
    steps: Array,
) -> None:
    """Fill row r of X and Y, and set steps[r] above zero, for each row r of B that is settled."""
    n, m = columns.shape
    most = int(_CROWDED * m)
    basis, inverse = np.empty((most, n), np.float32), np.empty((most, most), np.float32)
    chosen, values, targets = np.empty(most, np.int64), np.empty(most), np.empty(most)
    inverse_lengths, inverse_weights, v = (
        np.empty(n, np.float32),
        np.empty(n, np.float32),
        np.empty(n, np.float32),
    )
    for j in range(n):
        inverse_lengths[j] = 1 / np.sqrt(gram[j, j]) if gram[j, j] > 0 else 0
    for r in range(len(B)):
        c, k = correlations[r], 0
        j, first = _largest(c, inverse_lengths, nonnegative)
        size = first
        while size > _FITTED * first and k < most and _enter(gram, basis, inverse, k, j):
            _hold(c, basis, k, j, 0.0)
            chosen[k], k = j, k + 1
            j, size = _largest(c, inverse_lengths, nonnegative)
        if k == 0 or size > _FITTED * first:
            continue
        misfit = fit(columns, inverse, chosen[:k], B[r], values[:k])
        if not misfit <= max(_EXACT_RESIDUAL, tol if tol > 1e-7 else 0.0) / 4:
            continue
        v[:] = 0
        for j in range(n):
            inverse_weights[j] = 1 / weights[j]
        # Columns that were chosen on the way and are not needed only have to stay inside their bounds.
        needed = np.abs(values[:k]) > _EXACT_RESIDUAL * first / 10
        for i in range(k):
            j = chosen[i]
            if needed[i]:
                X[r, j], targets[i], inverse_weights[j] = values[i], np.sign(values[i]) * weights[j], 0
            else:
                targets[i] = min(max(v[j], -_CLAMPED * weights[j]), _CLAMPED * weights[j])
            _hold(v, basis, i, j, targets[i])
        if nonnegative and X[r].min() < 0:
            continue
        j, size = _largest(v, inverse_weights, nonnegative)
        while size > _VIOLATED and k < most and _enter(gram, basis, inverse, k, j):
            chosen[k], targets[k] = j, np.sign(v[j]) * _CLAMPED * weights[j]
            _hold(v, basis, k, j, targets[k])
            k += 1
            j, size = _largest(v, inverse_weights, nonnegative)
        if size <= _VIOLATED and pin(columns, inverse, chosen[:k], targets[:k], Y[r]):
            steps[r] = k
