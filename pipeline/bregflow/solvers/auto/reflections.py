"""The lasso and BPDN for fast transforms, by Peaceman–Rachford splitting with self-tuning steps.

The data term and J take turns, each through its exact prox. The steps are those of vector approximate message
passing, set from how many directions each prox leaves free. A fixed point is optimal whatever the steps, and
for an incoherent A it is reached in tens of iterations. Otherwise the caller goes on by other means.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import L1, Regularizer
from bregflow.solvers.auto.review import review
from bregflow.solvers.gram import Gram, data_prox
from bregflow.solvers.matrix import inner, length
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status

# Full reflections can circle for ever.
_RELAXATION = 0.9
# Given up when the disagreement between the two proxes has not halved in this many iterations.
_PATIENCE = 30
# Each step is a ratio of this share and one minus it.
_FREE_SHARE = (1e-3, 0.9)
# The most that one iteration changes the penalty that stands in for a radius.
_SWING = 2.0
# The gap is second order in the disagreement, so x itself is held to this share of the tolerance.
_AGREEMENT = 0.1
# A finite difference of this relative size measures the derivative of a prox.
_PROBE_SIZE = 1e-4


def reflect(problem: Problem, spectrum: Gram, step: float, monitor: Monitor) -> Solution:
    """Iterate from the data term's step `step`. The status is `stalled` if the iteration was given up."""
    A, J, guess = problem.A, problem.regularizer, problem.zero()
    best, idle, penalty = np.inf, 0, problem.penalty or step * float(spectrum.values.mean())
    while idle < _PATIENCE:
        y = data_prox(spectrum, problem.b - A.forward(guess), step, penalty)
        v = A.backward(y)
        seen = float(np.clip((step / (step + penalty / spectrum.values)).sum() / len(v), *_FREE_SHARE))
        observed, width = guess + (step / seen) * v, step * (1 - seen) / seen
        x = J.prox(observed, width)
        fitted = guess + step * v
        disagreement = length(x - fitted) / (length(fitted) or 1.0)

        status = review(problem, monitor, x, y, check=disagreement <= _AGREEMENT * problem.tol)
        if status is not None:
            return Solution(x, y, status)
        best, idle = (disagreement, 0) if 2 * disagreement < best else (best, idle + 1)

        if problem.radius:
            # Reflecting in the ball itself is unstable with unequal steps, so a lasso is steered onto it.
            penalty *= float(np.clip(problem.radius / (penalty * length(y) or np.inf), 1 / _SWING, _SWING))
        free = float(np.clip(_free_share(J, observed, width, x), *_FREE_SHARE))
        step = (step * width * free / (1 - free)) ** 0.5
        guess = fitted + _RELAXATION * (x - fitted) * (1 + step / width) - step * v
    return Solution(x, y, Status.STALLED)


def _free_share(J: Regularizer, observed: Array, width: float, x: Array) -> float:
    """The mean derivative of the prox."""
    if type(J) is L1 and x.dtype.kind != "c":
        return np.count_nonzero(x) / len(x)
    probe = np.random.default_rng(0).standard_normal(len(x)) * (
        _PROBE_SIZE * length(observed) / len(x) ** 0.5
    )
    return inner(probe, J.prox(observed + probe, width) - x) / (inner(probe, probe) or 1.0)
