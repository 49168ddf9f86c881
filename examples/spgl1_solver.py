"""A plug-in solver that wraps spgl1. Returning x alone would do; the rest gives cost and status."""

import logging
from types import SimpleNamespace

import spgl1

# spgl1's exit codes for a solution. The others are limits and errors.
SOLVED = (1, 2, 3, 4)

logging.getLogger("spgl1").setLevel(logging.ERROR)


def solve(A, b, tolerance=1e-6):
    x, _, _, info = spgl1.spg_bp(A, b, opt_tol=tolerance, bp_tol=tolerance, iscomplex=b.dtype.kind == "c")
    return SimpleNamespace(
        x=x,
        converged=info["stat"] in SOLVED,
        iterations=info["niters"],
        products=info["nprodA"] + info["nprodAt"],
    )
