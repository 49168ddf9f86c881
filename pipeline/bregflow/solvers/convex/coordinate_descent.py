"""A quick first answer to the lasso or BPDN, by coordinate descent on a growing working set.

The updates are those of Friedman, Hastie and Tibshirani (2010). It finds the support in a fraction of the
time that Newton's method needs, and leaves the digits to it.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.problem import Problem

_ROUNDS = 12
_SWEEPS = 100
_FIRST_SET = 40
# A sweep that moves no column's correlation by this fraction of the penalty ends a round.
_ACCURACY = 1e-3
# The penalty is at least this fraction of the largest correlation, so that a round adds only what will stay.
_CONTINUATION = 0.15


def first_answer(problem: Problem) -> tuple[Array, Array, bool]:
    """x, a dual vector for it, and whether the two are close to optimal."""
    A, J, n = problem.A, problem.traits, problem.A.shape[1]
    weights = problem.weights
    x, residual, correlations = problem.zero(), problem.b.copy(), problem.first_descent
    if problem.start is not None:
        x = np.maximum(problem.start, 0) if J.nonnegative else problem.first_guess()
        correlations = A.backward(residual := problem.b - A.forward(x))
    penalty = np.inf
    for _ in range(_ROUNDS):
        scores = problem.correlation(correlations) / np.maximum(weights, 1e-100)
        floor = _CONTINUATION * max(scores[weights > 0].max(initial=0), 0.0)
        scores[x != 0] = np.inf
        wanted = problem.penalty or min(penalty, floor / _CONTINUATION) * problem.radius / (
            length(residual) or 1.0
        )
        if wanted >= penalty * (1 - _ACCURACY) and scores[x == 0].max(initial=0) <= penalty * (1 + _ACCURACY):
            return x, residual / penalty, True
        if not (penalty := max(wanted, floor)) > 0:
            break
        size = min(n, max(_FIRST_SET, 2 * int(np.count_nonzero(x))))
        chosen = np.sort(np.argpartition(scores, n - size)[n - size :])
        columns, values = np.ascontiguousarray(A.columns(chosen).T, x.dtype), x[chosen]
        penalty = _descend(
            columns, weights[chosen], J.nonnegative, penalty, floor, problem.radius, values, residual
        )
        x[chosen] = values
        correlations = A.backward(residual)
    return x, residual / (penalty or 1.0), False


@kernel
def _descend(
    columns: Array,
    weights: Array,
    nonnegative: bool,
    penalty: float,
    floor: float,
    radius: float,
    x: Array,
    residual: Array,
) -> float:
    """Update x and the residual in place. With a radius, steer the penalty towards it, and return it."""
    count, m = columns.shape
    energies = np.zeros(count)
    for j in range(count):
        for i in range(m):
            energies[j] += (columns[j, i] * np.conj(columns[j, i])).real
    for _ in range(_SWEEPS):
        largest = 0.0
        for j in range(count):
            target = energies[j] * x[j]
            for i in range(m):
                target += np.conj(columns[j, i]) * residual[i]
            surplus = (target.real if nonnegative else abs(target)) - penalty * weights[j]
            new = target * (surplus / (abs(target) * energies[j])) if surplus > 0 else 0 * target
            if new != x[j]:
                change, x[j] = new - x[j], new
                for i in range(m):
                    residual[i] -= change * columns[j, i]
                largest = max(largest, abs(change) * energies[j])
        if largest <= _ACCURACY * penalty:
            if radius == 0:
                break
            distance = 0.0
            for i in range(m):
                distance += (residual[i] * np.conj(residual[i])).real
            steered = max(penalty * radius / np.sqrt(distance), floor, penalty / 2)
            if abs(steered - penalty) <= _ACCURACY * penalty:
                break
            penalty = steered
    return penalty
