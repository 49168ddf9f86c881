"""Proofs for the ℓ1 norm and a real array, in compiled calls. What they leave open is for `Prover`."""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.compiled import SIMPLEX_ENTRIES, by_columns, stored, unit_weights
from bregflow.solvers.basis_pursuit.kernels import greedy
from bregflow.solvers.basis_pursuit.kernels.arrays import Stored
from bregflow.solvers.proof import kernel

# With this many rows, and up to so many non-zeros for each, descent to a dual vector is quicker than pivots.
_DESCENT_ROWS, _DESCENT_SHARE = 24, 0.47


class Proofs(NamedTuple):
    """y proves that `recovered` entries succeed, and h that `failed` fail, where those are in the span."""

    recovered: int
    failed: int
    y: Array
    h: Array
    iterations: int
    products: int


def suits(m: int, n: int) -> bool:
    return m < n <= SIMPLEX_ENTRIES // m


def recovers(A: Array, support: Array, signs: Array, nonnegative: bool) -> bool | None:
    """None if that is left open."""
    if np.iscomplexobj(signs) or np.iscomplexobj(A) or not suits(*A.shape):
        return None
    found = critical(stored(A), support.copy(), signs.copy(), nonnegative, (len(support),) * 3)
    return found.recovered == len(support) if found.failed == found.recovered + 1 else None


def critical(A: Stored, order: Array, signs: Array, nonnegative: bool, span: tuple[int, int, int]) -> Proofs:
    """Seek the step from success to failure. `span` is the least k, the one to begin at, and the most."""
    (m, n), (least, k, most), passes = A[0].shape if A[1] else A[0].shape[::-1], span, 0
    y, h = np.empty(m), np.empty(n)
    if least == most and m >= _DESCENT_ROWS and k <= greedy.reach(m, n, nonnegative, _DESCENT_SHARE):
        found, passes = greedy.dual_vector(A, order, signs, unit_weights(n), nonnegative, y)
        if found:
            return Proofs(k, k + 1, y, h, passes, passes)
    recovered, failed, iterations, products = kernel.critical(
        by_columns(A), order, signs, nonnegative, span, y, h
    )
    return Proofs(recovered, failed, y, h, iterations + passes, products + passes)
