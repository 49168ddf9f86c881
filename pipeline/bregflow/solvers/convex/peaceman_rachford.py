"""The lasso and BPDN for fast transforms, by Peaceman–Rachford splitting (Lions and Mercier 1979).

The data term and J take turns, each through its exact prox. The steps tune themselves: they are those of
vector approximate message passing, set from how many directions each prox leaves free. A fixed point is
optimal whatever the steps, and for an incoherent A it is reached in tens of iterations. Otherwise the caller
goes on by other means.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.convex.dual import default_alpha
from bregflow.solvers.convex.stopping import SPLITTING_LIMIT, stopping_test
from bregflow.solvers.core.gram import data_prox, gram
from bregflow.solvers.core.matrix import inner, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# The data term's first step, as a fraction of the default α.
_FIRST_STEP = 0.005
# Full reflections can circle for ever.
_RELAXATION = 0.9
# Given up when the disagreement between the two proxes has not halved in this many iterations.
_PATIENCE = 30
# Each step is a ratio of this fraction and one minus it.
_FREE_FRACTION = (1e-3, 0.9)
# The most that one iteration changes the penalty that stands in for a radius.
_SWING = 2.0
# The gap is second order in the disagreement, so x itself is held to this fraction of the tolerance.
_AGREEMENT = 0.1
# A finite difference of this relative size measures the derivative of a prox.
_PROBE_SIZE = 1e-4


def suits(problem: Problem) -> bool:
    """The lasso or BPDN, unless Newton's method has a matrix to work on."""
    return problem.allows_residual and (problem.A.orthonormal_rows or not problem.traits.separable)


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """None if A is too large to decompose, or the iteration stops gaining."""
    if (spectrum := gram(problem.A)) is None:
        return None
    monitor.allow(SPLITTING_LIMIT)
    step = _FIRST_STEP * default_alpha(problem)
    A, J, guess = problem.A, problem.regularizer, problem.first_guess()
    best, idle, penalty = np.inf, 0, problem.penalty or step * float(spectrum.values.mean())
    while idle < _PATIENCE:
        y = data_prox(spectrum, problem.b - A.forward(guess), step, penalty)
        v = A.backward(y)
        seen = float(np.clip((step / (step + penalty / spectrum.values)).sum() / len(v), *_FREE_FRACTION))
        observed, width = guess + (step / seen) * v, step * (1 - seen) / seen
        x = J.prox(observed, width)
        fitted = guess + step * v
        disagreement = length(x - fitted) / (length(fitted) or 1.0)

        status = stopping_test(problem, monitor, x, y, check=disagreement <= _AGREEMENT * problem.tol)
        if status is not None:
            return Solution(x, y, status)
        best, idle = (disagreement, 0) if 2 * disagreement < best else (best, idle + 1)

        if problem.radius:
            # Reflecting in the ball itself is unstable with unequal steps, so a lasso is steered onto it.
            penalty *= float(np.clip(problem.radius / (penalty * length(y) or np.inf), 1 / _SWING, _SWING))
        free = float(np.clip(_prox_derivative(problem, observed, width, x), *_FREE_FRACTION))
        step = (step * width * free / (1 - free)) ** 0.5
        guess = fitted + _RELAXATION * (x - fitted) * (1 + step / width) - step * v
    return None


def _prox_derivative(problem: Problem, observed: Array, width: float, x: Array) -> float:
    """The mean derivative of the prox."""
    if problem.traits.is_l1 and x.dtype.kind != "c":
        return np.count_nonzero(x) / len(x)
    probe = np.random.default_rng(0).standard_normal(len(x)) * (
        _PROBE_SIZE * length(observed) / len(x) ** 0.5
    )
    return inner(probe, problem.regularizer.prox(observed + probe, width) - x) / (inner(probe, probe) or 1.0)
