"""Basis pursuit solved exactly, with nothing to tune: min Σ wⱼ|xⱼ| subject to Ax = b."""

from functools import cache
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.batch import FEWEST, quick_outcomes
from bregflow.solvers.exact.engine import Outcome, Settings, default_iterations, pursue, pursue_array
from bregflow.solvers.exact.scaling import scaled_system
from bregflow.solvers.exact.task import Watch

__all__ = ["Outcome", "basis_pursuit", "basis_pursuit_many"]


def basis_pursuit(A: Any, b: Array, **options: Any) -> Outcome:
    """Solve for one right-hand side, with the options of `basis_pursuit_many`."""
    return basis_pursuit_many(A, b[:, None], **options)[0]


def basis_pursuit_many(
    A: Any,
    B: Array,
    *,
    weights: Array | None = None,
    nonnegative: bool = False,
    tol: float = 1e-8,
    max_iterations: int | None = None,
    watch: Watch | None = None,
) -> list[Outcome]:
    """Solve for each column of B. A is an array, a finite sparse array or a finite linear operator.

    NaN or infinity in an array raises `InputError`, unless B is zero. Non-negative problems must be real.
    """
    m, n = A.shape
    complex_ = np.dtype(A.dtype).kind == "c" or B.dtype.kind == "c"
    weights = np.ones(n) if weights is None else np.broadcast_to(np.asarray(weights, float), n)
    settings = Settings(weights, nonnegative, tol, max_iterations or default_iterations(m), watch)
    scaled = cache(lambda: scaled_system(A, complex_))
    greedy = isinstance(A, np.ndarray) and A.flags.forc and not complex_ and m < n

    def solve(b: Array) -> Outcome:
        return pursue_array(A, scaled, b, settings) if greedy else pursue(scaled(), b, settings)

    quick = quick_outcomes(scaled(), B, settings) if B.shape[1] >= FEWEST else [None] * B.shape[1]
    return [outcome or solve(b) for outcome, b in zip(quick, B.T, strict=True)]
