"""The lengths of A's columns, for methods whose papers take them to be 1."""

import numpy as np

from bregflow.arrays import Array
from bregflow.operators import Operator
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.noise.vamp import with_unit_columns

# Random signs of this many entries in all measure an operator's columns to about 1%.
_PROBE_ENTRIES = 8192


def column_length(A: Matrix) -> float:
    """The root mean square of the columns' lengths, or 1 if A is zero."""
    (m, n), count = A.shape, -(-_PROBE_ENTRIES // A.shape[0])
    if not isinstance(A.raw, Operator):
        return length(A.column_lengths) / n**0.5 or 1.0
    if A.orthonormal_rows:
        return float(np.sqrt(m / n))
    probes = np.eye(m) if m <= count else np.random.default_rng(0).choice([-1, 1], (count, m)) / count**0.5
    return A.remember("column length", lambda: length(A.backward(probes)) / n**0.5 or 1.0)


def with_even_columns(A: Matrix) -> tuple[Matrix, Array | float]:
    """A stored matrix with its columns divided by their lengths, and those. An operator stays as it is."""
    return (A, 1.0) if isinstance(A.raw, Operator) else with_unit_columns(A)
