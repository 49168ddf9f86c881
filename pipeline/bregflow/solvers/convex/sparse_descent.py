"""The real lasso and BPDN on a large sparse matrix, by coordinate descent on a working set.

Every few sweeps the iterates are extrapolated (Bertrand and Massias 2021, "Anderson acceleration of
coordinate descent"). For BPDN the penalty is found by the secant rule: while the support stays, the squared
residual is linear in the squared penalty.
"""

import numpy as np
from scipy import sparse

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.core.certificate import MARGIN, assess, shortfall
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

_FIRST_SET = 100
# Rounds, and sweeps in each, after which another algorithm has the better chance.
_ROUNDS, _SWEEPS = 200, 600
# A round ends when no correlation in its set is off by this fraction of the worst outside it.
_ROUND_ACCURACY = 0.1
_MEMORY = 5
# The most that the penalty of BPDN changes by in a round.
_SWING = 4.0


def suits(problem: Problem) -> bool:
    is_real_l1 = problem.traits.is_l1 and problem.b.dtype.kind == "f"
    return problem.allows_residual and is_real_l1 and sparse.issparse(problem.A.raw)


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """None if it has not converged within its rounds."""
    A, weights, columns = problem.A, problem.weights, problem.A.by_columns
    matrix = columns.indptr, columns.indices, columns.data
    energies = A.remember("column energies", lambda: _energies(columns.indptr, columns.data, problem.zero()))
    reach = 1 / np.sqrt(np.where(energies > 0, energies, np.inf))
    x = problem.regularizer.prox(problem.first_guess(), 0.0)
    residual = problem.b - A.forward(x) if x.any() else problem.b.copy()
    v, units = A.backward(residual), np.where(weights > 0, weights, np.inf)
    penalty = problem.penalty or float(np.max(np.abs(v) / units)) / (1 if x.any() else _SWING) or 1.0
    last = None
    monitor.attempt(_ROUNDS)
    while True:
        violations = problem.correlation(v) - penalty * weights
        support = np.flatnonzero(x)
        violations[support] = 0
        outside = np.flatnonzero(violations > 0)
        worst = float(
            np.max(violations[outside] / np.minimum(units[outside], 1 + weights[outside]), initial=0)
        )
        if len(outside) > (room := max(_FIRST_SET, len(support))):
            outside = outside[np.argpartition(-violations[outside] * reach[outside], room)[:room]]
        accuracy = max(_ROUND_ACCURACY * worst, problem.tol * penalty / 20)
        if problem.radius:
            accuracy = max(
                accuracy, _ROUND_ACCURACY**2 * penalty * abs(length(residual) / problem.radius - 1)
            )
        chosen = np.sort(np.concatenate([support, outside]))
        # A kernel that allocates takes a tenth of a second longer to load, which is several solves.
        work = np.empty((_MEMORY + 1, len(chosen))), np.empty((_MEMORY, _MEMORY + 1)), np.empty(len(residual))
        _descend(
            matrix,
            chosen,
            energies,
            penalty * weights,
            problem.traits.nonnegative,
            accuracy / penalty,
            x,
            residual,
            work,
        )
        v, distance = A.backward(residual), length(residual)
        status = monitor.step(x, distance / problem.size)
        monitor.gauge(
            gap := shortfall(problem, assess(problem, x, residual / penalty, v / penalty, residual))
        )
        if gap <= MARGIN * problem.tol:
            return Solution(x, residual / penalty)
        if status is not None:
            return (
                Solution(x, residual / penalty, status)
                if monitor.spent or status is Status.INCONSISTENT
                else None
            )
        if problem.radius and np.max(problem.correlation(v) / units) <= penalty * (
            1 + abs(distance / problem.radius - 1)
        ):
            penalty, last = _steered(problem.radius, penalty, distance, last), (penalty, distance)


def _steered(radius: float, penalty: float, distance: float, last: tuple[float, float] | None) -> float:
    slope = (distance**2 - last[1] ** 2) / ((penalty**2 - last[0] ** 2) or np.inf) if last else 0.0
    square = penalty**2 + (radius**2 - distance**2) / (slope if slope > 0 else (distance / penalty) ** 2)
    return float(np.clip(np.sqrt(max(square, 0)), penalty / _SWING, penalty * _SWING))


@kernel
def _energies(starts: Array, values: Array, energies: Array) -> Array:
    for j in range(energies.size):
        for p in range(starts[j], starts[j + 1]):
            energies[j] += values[p] * values[p]
    return energies


@kernel
def _descend(
    matrix: tuple[Array, ...],
    chosen: Array,
    energies: Array,
    thresholds: Array,
    nonnegative: bool,
    accuracy: float,
    x: Array,
    residual: Array,
    work: tuple[Array, ...],
) -> None:
    """Update x and the residual in place, until no correlation moves by `accuracy` of its threshold."""
    starts, rows, values = matrix
    past, least = work[0], 0.0
    for threshold in thresholds:
        least = threshold * 1e-3 if threshold * 1e-3 > least else least
    for sweep in range(_SWEEPS):
        is_settled = True
        for place, j in enumerate(chosen):
            target = energies[j] * x[j]
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                target += values[p] * residual[np.uint32(rows[p])]
            surplus = (target if nonnegative else abs(target)) - thresholds[j]
            new = (surplus if target > 0 else -surplus) / energies[j] if surplus > 0 else 0.0
            if new != x[j]:
                is_settled &= abs(new - x[j]) * energies[j] <= accuracy * (thresholds[j] or least)
                _subtract(matrix, j, new - x[j], residual)
            x[j] = past[sweep % (_MEMORY + 1), place] = new
        if is_settled:
            return
        if sweep % (_MEMORY + 1) == _MEMORY:
            _extrapolate(matrix, chosen, thresholds, nonnegative, work, x, residual)


@kernel
def _subtract(matrix: tuple[Array, ...], j: int, factor: float, residual: Array) -> None:
    starts, rows, values = matrix
    for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
        residual[np.uint32(rows[p])] -= factor * values[p]


@kernel
def _extrapolate(
    matrix: tuple[Array, ...],
    chosen: Array,
    thresholds: Array,
    nonnegative: bool,
    work: tuple[Array, ...],
    x: Array,
    residual: Array,
) -> None:
    """Move to the affine combination of the past iterates whose steps cancel best, if that is lower."""
    past, system, trial = work
    for i in range(_MEMORY):
        system[i, _MEMORY] = 1
        for k in range(_MEMORY):
            total = 0.0
            for place in range(chosen.size):
                total += (past[i + 1, place] - past[i, place]) * (past[k + 1, place] - past[k, place])
            system[i, k] = total * (1 + 1e-10 * (i == k))
    for i in range(_MEMORY):  # Gauss–Jordan elimination
        for k in range(_MEMORY):
            factor = system[k, i] / system[i, i] if k != i else 0.0
            for column in range(_MEMORY + 1):
                system[k, column] -= factor * system[i, column]
    values, total, rise = past[0], 0.0, 0.0
    for i in range(trial.size):
        trial[i] = residual[i]
    for i in range(_MEMORY):
        total += system[i, _MEMORY] / system[i, i]
    for place, j in enumerate(chosen):
        values[place] = 0
        for i in range(_MEMORY):
            values[place] += system[i, _MEMORY] / system[i, i] / total * past[i + 1, place]
        values[place] = 0.0 if x[j] == 0 or (nonnegative and values[place] < 0) else values[place]
        if values[place] != x[j]:
            _subtract(matrix, j, values[place] - x[j], trial)
            rise += thresholds[j] * (abs(values[place]) - abs(x[j]))
    for i in range(trial.size):
        rise += (trial[i] - residual[i]) * (trial[i] + residual[i]) / 2
    if rise < 0:
        for i in range(trial.size):
            residual[i] = trial[i]
        for place, j in enumerate(chosen):
            x[j] = values[place]
