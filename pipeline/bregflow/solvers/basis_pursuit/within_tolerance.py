"""Basis pursuit on a numerically singular system: to the tolerance, and not to the rounding errors in b.

The x that solves Ax = b exactly can then be mostly amplified rounding, and far longer than the x that made b.
That shows in its dual vector y, since a change e in b changes the least ℓ1 norm by ⟨e, y⟩. The answer is then
the shortest x that fits b to half the tolerance. It is no longer than any exact solution, which its own y
shows.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.certificate import certify
from bregflow.solvers.core.consistency import is_inconsistent
from bregflow.solvers.core.matrix import MAX_ENTRIES, inner
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# Σ|bᵢyᵢ| against the ℓ1 norm is 1 to 30 for random matrices. Above this, b may hide coarser rounding than its
# type shows, as when it was read from text, and a much sparser fit is preferred if there is one.
_SENSITIVE = 1e3
_SPARSER = 0.5
_REFITS = 4


def is_robust(sensitivity: Any, tol: float, precision: float) -> Any:
    """Whether an exact answer with this Σ|bᵢyᵢ| over its ℓ1 norm stands. Of numbers or of arrays."""
    return sensitivity <= min(_SENSITIVE, tol / 2 / precision)


def reconsidered(problem: Problem, monitor: Monitor, exact: Solution, solver: Solver) -> Solution:
    """The exact answer, unless that failed or rests on rounding and a better one is found."""
    (m, n), nonzeros = problem.A.shape, np.count_nonzero(exact.x)
    sensitivity = np.abs(problem.b) @ np.abs(exact.y) / (problem.weights @ np.abs(exact.x) or np.inf)
    is_sound = exact.status is Status.CONVERGED and problem.precision * sensitivity <= problem.tol / 2
    if is_sound and (sensitivity <= _SENSITIVE or nonzeros <= _SPARSER * min(m, n)):
        return exact
    if exact.status is Status.MAX_ITERATIONS or (not problem.A.dense and m * n > MAX_ENTRIES):
        return exact
    if exact.status is Status.INCONSISTENT and is_inconsistent(problem):
        return exact
    relaxed = solver(replace(problem, radius=problem.tol / 2 * problem.size, tol=problem.tol / 2), monitor)
    y = relaxed.y / max(problem.regularizer.dual_norm(problem.A.backward(relaxed.y)).bound, 1.0)  # type: ignore[union-attr]
    for x in _refitted(problem, relaxed.x), relaxed.x:
        # ⟨b, y⟩ exceeds the norm of an x that leaves a residual. A shorter y is dual feasible too.
        closing = y * min(problem.regularizer.value(x) / (inner(problem.b, y) or 1.0), 1.0)
        if certify(problem, x, closing).holds and not (
            is_sound and np.count_nonzero(x) > _SPARSER * nonzeros
        ):
            return Solution(x, closing, algorithm=f"{relaxed.algorithm}, to within the tolerance")
    fits = exact.status is not Status.CONVERGED and problem.is_fitted(
        problem.b - problem.A.forward(relaxed.x)
    )
    return relaxed._replace(status=Status.STALLED) if fits else exact


def _refitted(problem: Problem, x: Array) -> Array:
    """Least squares on the support, without the entries that it makes negligible or gives the other sign."""
    support, fitted = x.nonzero()[0], np.zeros_like(x)
    columns = problem.A.columns(support) if support.size else np.empty((len(problem.b), 0))
    lengths, kept = np.linalg.norm(columns, axis=0), np.ones(len(support), bool)
    for _ in range(_REFITS):
        fitted[support] = 0
        fitted[support[kept]] = (
            np.linalg.lstsq(columns[:, kept] / lengths[kept], problem.b)[0] / lengths[kept]
        )
        along = (fitted[support] * np.sign(x[support]).conj()).real * lengths
        if np.array_equal(needed := along > problem.tol / 10 * problem.size, kept):
            break
        kept = needed
    return fitted
