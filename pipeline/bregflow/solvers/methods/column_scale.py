"""The lengths of A's columns, for methods whose papers take them to be 1."""

import numpy as np

from bregflow.arrays import Array
from bregflow.operators import Operator
from bregflow.solvers.core.matrix import Matrix, length

# An operator with up to this many rows is measured exactly, by a product for each. Random columns that are
# longer differ little, and a few products with random signs give their common length to about 1%.
_FEW_ROWS, _PROBE_ENTRIES = 256, 8192


def column_lengths(A: Matrix) -> Array:
    """The length of each column. Those of a large operator or a fast transform count as equal."""
    return A.remember("lengths or their mean", lambda: _measured(A))


def column_length(A: Matrix) -> float:
    """Their root mean square, or 1 if A is zero."""
    return length(column_lengths(A)) / A.shape[1] ** 0.5 or 1.0


def _measured(A: Matrix) -> Array:
    m, n = A.shape
    if not isinstance(A.raw, Operator):
        return A.column_lengths
    if A.orthonormal_rows:
        return np.full(n, np.sqrt(m / n))
    if m <= _FEW_ROWS:
        return np.asarray(np.sqrt(sum(np.abs(A.backward(row)) ** 2 for row in np.eye(m))))
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (1 + _PROBE_ENTRIES // m, m))
    return np.full(n, length(A.backward(probes)) / np.sqrt(len(probes) * n))
