"""Checking certificates again with plain NumPy. Nothing here is shared with the code that finds them.

A may be an array, a sparse matrix or an operator: it is only multiplied. The norm sums the lengths of blocks
of `size` entries, but for the first `free`. The support is whole blocks in order, and holds the free ones.
"""

from typing import Any

import numpy as np

from bregflow.arrays import Array

# The strict inequalities must hold by this much, which is far above rounding.
_MARGIN = 1e-10
# The equalities must hold to this.
_ACCURACY = 1e-11


def _columns(A: Any, support: Array) -> Array:
    if isinstance(A, np.ndarray):
        return A[:, support]
    columns, unit = [], np.zeros(A.shape[1])
    for place in support:
        unit[place] = 1.0
        columns.append(np.array(A @ unit))
        unit[place] = 0.0
    return np.column_stack(columns)


def _adjoint(A: Any, y: Array) -> Array:
    return np.asarray(np.conj(A.T @ np.conj(y)))


def _lengths(v: Array, size: int) -> Array:
    return np.asarray(np.linalg.norm(v.reshape(-1, size), axis=1))


def _signs(values: Array, size: int, free: int) -> Array:
    """The norm's gradient on the support."""
    charged = values[free * size :]
    return np.append(np.zeros(free * size), charged / np.repeat(_lengths(charged, size), size))


def proves_success(
    A: Any, support: Array, values: Array, y: Array, nonnegative: bool, size: int = 1, free: int = 0
) -> bool:
    """The support's columns are independent, Aᴴy is the signs on it, and Aᴴy is strictly inside off it."""
    if y.shape != A.shape[:1] or not np.isfinite(y).all():
        return False
    correlation = _adjoint(A, y)
    off = np.delete(correlation, support)
    return bool(
        np.abs(correlation[support] - _signs(values, size, free)).max() <= _ACCURACY
        and (_lengths(np.maximum(off.real, 0) if nonnegative else off, size) < 1 - _MARGIN).all()
        and np.linalg.matrix_rank(_columns(A, support)) == len(support)
    )


def proves_failure(
    A: Any, support: Array, values: Array, h: Array, nonnegative: bool, size: int = 1, free: int = 0
) -> bool:
    """Ah = 0, and a small step from the signal along h is allowed and lowers the norm."""
    if h.shape != A.shape[1:] or not np.isfinite(h).all():
        return False
    off = np.delete(h, support)
    slope = np.vdot(_signs(values, size, free), h[support]).real + _lengths(off, size).sum()
    # What A makes of entries of these sizes when they are not arranged to cancel.
    scale = np.linalg.norm(A @ (h * np.random.default_rng(0).standard_normal(len(h))))
    return bool(
        np.linalg.norm(A @ h) <= _ACCURACY * scale
        and not (nonnegative and (np.delete(h, support[values != 0]).real < 0).any())
        and slope < -_MARGIN * np.abs(h).sum()
    )
