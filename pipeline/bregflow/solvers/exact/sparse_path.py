"""The quick way to a sparse solution: guess it, make it exact, and find its dual vector."""

from dataclasses import replace

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.completion import CROWDED, Fit, sparse_solution
from bregflow.solvers.exact.dual_search import DualSearch
from bregflow.solvers.exact.message_passing import pass_messages
from bregflow.solvers.exact.packed_dct import packed_form
from bregflow.solvers.exact.rounds import Bregman
from bregflow.solvers.exact.support import FactoredSupport, support_of
from bregflow.solvers.exact.systems import DenseSystem
from bregflow.solvers.exact.task import Pair, Task

_ALPHA_FACTOR = 1.2
# The most iterations of each round, and the relative residual that ends it sooner.
_ROUNDS = ((14, 0.1), (20, 0.05), (30, 0.02), (50, 0.01))
# Completing a support costs an operator many products, so it pays to wait for a better guess.
_OPERATOR_PATIENCE = 3
# The search for a dual vector ends after so many rounds, or once its estimate of the margin is this low.
_DUAL_ROUNDS = 20
_HOPELESS = -0.02


def certify(task: Task, fit: Fit, y: Array | None) -> Pair | None:
    """The fit with a dual vector that shows it optimal, searched for from y."""
    system, support = task.system, fit.support
    x = np.zeros(system.shape[1], system.dtype)
    x[support.indices] = fit.values
    if not (task.nonnegative or task.weights.all()):
        # A column without a weight is an equality of the dual, on the support or off it.
        support = support_of(system, np.flatnonzero((x != 0) | (task.weights == 0)))
    # Conjugate gradients pay for each digit; a factorisation gives them all.
    accuracy = min(task.tol / 2, 1e-12 if isinstance(support, FactoredSupport) else 1.0)
    search = DualSearch(task, support.indices, np.sign(x[support.indices]), y)
    for lead in search.leads(_DUAL_ROUNDS):
        if lead is False or (search.centred and search.margin < _HOPELESS):
            break
        if lead and (y := search.dual_vector(support, accuracy)) is not None:
            return Pair(x, y) if task.gap(x, y) <= task.tol / 2 else None
    return None


def by_message_passing(task: Task) -> Pair | None:
    system = task.system
    if not system.orthonormal_rows or system.shape[0] == system.shape[1]:
        return None
    packed = packed_form(system)
    if packed is None:
        return _pass_and_certify(task)
    uniform = task.weights.min() == task.weights.max()
    inner = replace(task, system=packed, weights=task.weights if uniform else task.weights[packed.order])
    if (watch := task.watch) is not None:
        inner.watch = lambda iteration, products, misfit, x: watch(
            iteration, products, misfit, packed.restore(x)
        )
    pair = _pass_and_certify(inner)
    task.iterations, system.products = inner.iterations, system.products + packed.products
    return None if pair is None else Pair(packed.restore(pair.x), pair.y)


def _pass_and_certify(task: Task) -> Pair | None:
    x = pass_messages(task)
    if x is None:
        return None
    indices = np.flatnonzero(x != 0)
    return certify(task, Fit(support_of(task.system, indices), x[indices], 0.0), None)


def by_completion(task: Task, bregman: Bregman) -> Pair | None:
    """Iterate until the support shows.

    None if it does not, or if the sparse solution is not the optimal one.
    """
    patience = 1 if isinstance(task.system, DenseSystem) else _OPERATOR_PATIENCE
    for number, (iterations, residual) in enumerate(_ROUNDS):
        if number and bregman.has_run_off():
            break
        if number:
            bregman.move_on(_ALPHA_FACTOR)
        bregman.run(patience * iterations, residual / patience)
        indices = (bregman.ascent.excess != 0).nonzero()[0]
        if len(indices) <= CROWDED * task.system.shape[0] and task.remaining:
            fit = sparse_solution(task, indices)
            if fit is not None:
                return certify(task, fit, bregman.ascent.y)
    return None
