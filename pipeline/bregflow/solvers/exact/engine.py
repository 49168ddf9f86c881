"""The order in which the stages of an exact solve are tried."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.cones import finish_by_cones
from bregflow.solvers.exact.direct import by_elimination
from bregflow.solvers.exact.greedy import by_greedy_steps
from bregflow.solvers.exact.pivots import MAX_ROWS, can_pivot, finish_by_pivots
from bregflow.solvers.exact.proximal import finish_by_proximal_steps
from bregflow.solvers.exact.rounds import Bregman, approach_vertex
from bregflow.solvers.exact.scaling import Scaled, densified, power_of_two
from bregflow.solvers.exact.sparse_path import by_completion, by_message_passing
from bregflow.solvers.exact.systems import ArraySystem, DenseSystem, OperatorSystem
from bregflow.solvers.exact.task import Pair, Task, Watch, norm
from bregflow.solvers.exact.threads import transform_threads

# An operator with up to this many entries is written out when iteration alone does not solve it.
_WRITABLE = 30_000_000
# Iterations that a complex array gets, beside one for each row, before the costlier interior-point method.
_BEFORE_CONES = 1500


class Outcome(NamedTuple):
    x: Array
    y: Array
    status: str
    iterations: int
    products: int


class Settings(NamedTuple):
    weights: Array
    nonnegative: bool
    tol: float
    max_iterations: int
    watch: Watch | None


def default_iterations(m: int) -> int:
    """Pivots number a few times m at worst, and larger problems iterate instead."""
    return 20_000 + (30 * m if m <= MAX_ROWS else 0)


def pursue(scaled: Scaled, b: Array, settings: Settings) -> Outcome:
    """Solve the problem by every stage that it needs."""
    return _in_units(scaled, b, settings, _solve)


def pursue_array(A: Array, scaled: Callable[[], Scaled], b: Array, settings: Settings) -> Outcome:
    """Try the greedy start on a real, wide array before paying for `scaled()`."""
    start = _in_units(Scaled(ArraySystem(A)), b, settings, _start_greedily)
    if start.status == "converged":
        return start
    rest = settings._replace(max_iterations=settings.max_iterations - start.iterations)
    if (watch := settings.watch) is not None:
        rest = rest._replace(
            watch=lambda i, p, *state: watch(start.iterations + i, start.products + p, *state)
        )
    x, y, status, iterations, products = pursue(scaled(), b, rest)
    return Outcome(x, y, status, start.iterations + iterations, start.products + products)


def _start_greedily(task: Task) -> tuple[Pair, str]:
    m, n = task.system.shape
    pair = by_greedy_steps(task)
    return (pair, "converged") if pair else (Pair(np.zeros(n), np.zeros(m)), "stalled")


def _in_units(
    scaled: Scaled, b: Array, settings: Settings, solve: Callable[[Task], tuple[Pair, str]]
) -> Outcome:
    """Solve in units where b and the weights are of order one, and convert the answer back."""
    system, rows, columns = scaled
    m, n = system.shape
    if not b.any():
        return Outcome(np.zeros(n, system.dtype), np.zeros(m, system.dtype), "converged", 0, 0)
    b, weights = (rows * b).astype(system.dtype, copy=False), columns * settings.weights
    x_unit, y_unit = power_of_two(np.abs(b).max()), _typical(weights)
    task = Task(
        system, b / x_unit, weights / y_unit, settings.nonnegative, settings.tol, settings.max_iterations
    )
    if (watch := settings.watch) is not None:
        task.watch = lambda iteration, products, residual, x: watch(
            iteration, products, residual, x_unit * columns * x
        )
    # Where b is out of reach the rough stages may overflow. They only guess, and what they guess is checked.
    with transform_threads(n), np.errstate(over="ignore", invalid="ignore"):
        (x, y), status = solve(task)
    products, system.products = system.products, 0
    return Outcome(x_unit * columns * x, y_unit * rows * y, status, task.iterations, products)


def _typical(weights: Array) -> Any:
    largest = weights.max()
    if weights.min() == largest:
        return largest or 1.0
    return np.median(weights[weights > 0])


def _solve(task: Task) -> tuple[Pair, str]:
    system = task.system
    m, n = system.shape
    if system.column_energy == 0:
        return Pair(np.zeros(n, system.dtype), np.zeros(m, system.dtype)), "inconsistent"
    if isinstance(system, DenseSystem) and m >= n:
        A = system.columns(np.arange(n)).T
        Q, R = np.linalg.qr(A)
        if pair := by_elimination(task, A, Q, R):
            return _judged(task, pair, unreachable=m > n)
        if m > n:
            (x, y), status = _delegate(task, Scaled(DenseSystem(R)), Q.conj().T @ task.b)
            return _judged(task, Pair(x, Q @ y), unreachable=status in ("converged", "inconsistent"))
    if pair := by_message_passing(task):
        return pair, "converged"
    bregman = Bregman(task)
    if pair := by_completion(task, bregman):
        return pair, "converged"
    if not task.remaining:
        return bregman.pair, "max_iterations"
    if isinstance(system, OperatorSystem) and m * n <= _WRITABLE:
        return _delegate(task, densified(system), task.b)
    return _judged(task, *_finish(task, bregman))


def _delegate(task: Task, scaled: Scaled, b: Array) -> tuple[Pair, str]:
    """Solve an equivalent problem in another form, at this task's expense."""
    settings = Settings(task.weights, task.nonnegative, task.tol, task.remaining, None)
    outcome = pursue(scaled, b, settings)
    task.iterations += outcome.iterations
    task.system.products += outcome.products
    return Pair(outcome.x, outcome.y), outcome.status


def _finish(task: Task, bregman: Bregman) -> tuple[Pair, bool]:
    system, n = task.system, task.system.shape[1]
    if system.dtype.kind == "c" and isinstance(system, DenseSystem):
        pair, _ = finish_by_proximal_steps(task, bregman, _BEFORE_CONES + system.shape[0])
        if not task.remaining or task.is_optimal(pair):
            return pair, False
        return finish_by_cones(task, system.columns(np.arange(n)).T)
    if not can_pivot(system):
        return finish_by_proximal_steps(task, bregman, task.remaining)
    return finish_by_pivots(task, approach_vertex(task, bregman))


def _judged(task: Task, pair: Pair, unreachable: bool) -> tuple[Pair, str]:
    if task.is_optimal(pair):
        return pair, "converged"
    if unreachable and norm(task.b - task.system.forward(pair.x)) > task.tol * task.size:
        return pair, "inconsistent"
    return pair, "stalled" if task.remaining else "max_iterations"
