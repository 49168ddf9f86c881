"""The short way through `auto` for its commonest call: ℓ1 on a real array and a vector, with no limits set.

It gives what the long way gives, which for a small problem spends more on its objects than on arithmetic.
"""

from typing import Any

import numpy as np

from bregflow.solvers.basis_pursuit import compiled
from bregflow.solvers.basis_pursuit.within_tolerance import is_robust
from bregflow.solvers.core.conclusion import certified_result
from bregflow.solvers.core.result import Result
from bregflow.solvers.core.validation import DOUBLE_PRECISION, DOUBLE_TOLERANCE

# With more, the long way costs little extra, and does not repeat an attempt that fails.
_MOST_ENTRIES = 400_000


def answer(A: Any, b: Any, options: tuple[bool, float, float], tol: float | None) -> Result | None:
    """None if the data are of another kind or faulty, or if no certified answer is found."""
    if not (type(A) is type(b) is np.ndarray and A.dtype == b.dtype == np.float64 and A.ndim == 2):
        return None
    (m, n), denoising = A.shape, options[1] or options[2]
    if b.shape != (m,) or not 0 < m * n <= _MOST_ENTRIES:
        return None
    x, y, terms = (
        np.zeros(n),
        np.zeros(m),
        compiled.Terms(compiled.unit_weights(n), options, tol or DOUBLE_TOLERANCE),
    )
    found = compiled.attempt(compiled.stored(A), b.copy(), terms, x, y)
    if not found.algorithm or not (denoising or is_robust(found.sensitivity, terms.tol, DOUBLE_PRECISION)):
        return None
    return certified_result(
        x, y, found.residual, found.gap, terms.tol, found.iterations, found.products + 2, found.algorithm
    )
