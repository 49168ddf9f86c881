"""A plug-in solver that wraps spgl1. Returning x alone would do; the rest gives cost and status."""

import copy
import logging
from types import SimpleNamespace

import numpy as np
import spgl1
from scipy.sparse.linalg import aslinearoperator

# spgl1's exit codes for a solution. The others are limits and errors.
SOLVED = (1, 2, 3, 4)

logging.getLogger("spgl1").setLevel(logging.ERROR)


def solve(A, b, tolerance=1e-6):
    operator = copy.copy(aslinearoperator(A))
    # spgl1 0.0.3 calls np.isreal on the operator, which from NumPy 2.5 needs this attribute.
    operator.imag = np.float64(operator.dtype.kind == "c")
    x, _, _, info = spgl1.spg_bp(
        operator, b, opt_tol=tolerance, bp_tol=tolerance, iscomplex=b.dtype.kind == "c"
    )
    return SimpleNamespace(
        x=x,
        converged=info["stat"] in SOLVED,
        iterations=info["niters"],
        products=info["nprodA"] + info["nprodAt"],
    )
