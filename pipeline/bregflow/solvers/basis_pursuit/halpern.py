"""Large ℓ1 problems on orthonormal rows whose solution is not sparse, by Peaceman–Rachford splitting.

An iteration reflects z in the prox of the ℓ1 norm, and then in that of the data term. Such reflections
circle, so each result is averaged with an anchor (Halpern 1967), and the anchor is renewed as the steps
shrink (Lu and Yang 2024, "Restarted Halpern PDHG for linear programming").
"""

from dataclasses import replace

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.basis_pursuit.compiled_lbfgs import CompiledLbfgs
from bregflow.solvers.basis_pursuit.dual_search import with_dual_vector
from bregflow.solvers.basis_pursuit.finishes import written_out
from bregflow.solvers.basis_pursuit.scaling import Balanced, in_units
from bregflow.solvers.basis_pursuit.support_refinement import CROWDED, sparse_solution
from bregflow.solvers.core.certificate import aim, assess, shortfall
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# Restart when the step has shrunk to this fraction of the first, or this fraction of all iterations is in one
# run.
_RESTART_SHRINK, _RESTART_FRACTION = 0.2, 0.36
# The step follows how far x moves against Aᴴy. A longer step feeds that ratio, so it is kept within these
# multiples of the median non-zero entry.
_STEP_RANGE = (0.03, 2.0)
_CHECK_EVERY = 10
# Single-precision products serve until the gap is this small.
_SINGLE_GAP = 3e-6
# A repair of y shrinks the box by this fraction of the gap that it aims at, and takes at most so many steps.
_REPAIR_MARGIN, _REPAIR_STEPS = 0.2, 40
# After a repair that falls short, the iterations must grow by this factor before the next.
_BETWEEN_REPAIRS = 1.3
# The fraction of the support that a repair holds in place.
_PINNED = 0.6
# An exact fit on a sparse support is tried at this relative residual, and each time it has fallen by this
# factor.
_FIRST_REFIT, _REFIT = 1e-3, 30


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """Basis pursuit, the lasso or BPDN. None at its own limit, if another algorithm may do better."""
    found = in_units(_solve, problem, monitor, Balanced(problem.A.for_vectors(problem.b.dtype)))
    has_other_means = problem.allows_residual or written_out.suits(problem.A)
    return None if has_other_means and not (monitor.spent or (found and found.status.finished)) else found


@kernel
def _reflect(
    state: tuple[Array, ...], g: Array, thresholds: Array, nonnegative: bool, weight: float, change: Array
) -> float:
    """Average u + 2g with the anchor to give z, and reflect that to give u. Return the squared step."""
    z, u, anchor, base = state
    move = 0.0
    for j in range(z.size):
        target = u[j] + 2 * g[j]
        step, new = target - z[j], anchor[j] + weight * (target - anchor[j])
        move += step.real * step.real + step.imag * step.imag
        size = np.sqrt(new.real * new.real + new.imag * new.imag)
        is_kept = (size > thresholds[j]) & ((new.real > 0) | (not nonnegative))
        z[j], u[j] = new, new * (1 - 2 * thresholds[j] / size if is_kept else -1.0)
        change[j] = u[j] - base[j]
    return move


class _Run:
    """The iterations from one anchor. Products act on the change since then, in single precision."""

    def __init__(self, problem: Problem, x: Array, v: Array, step: float, precise: bool) -> None:
        self.problem, self.step, self.age = problem, step, 0
        self.z, self.u = x + step * v, x - step * v
        self._state = self.z, self.u, self.z.copy(), self.u.copy()
        self._thresholds, self._base = step * problem.weights, problem.b - problem.A.forward(self.u)
        self._change = np.zeros(len(x), x.dtype if precise else problem.A.single_dtype)

    @property
    def x(self) -> Array:
        return np.asarray((self.z + self.u) / 2)

    def iterate(self) -> float:
        """One step. Its length is returned, and its dual vector kept as `y`."""
        problem = self.problem
        residual = self._base - problem.A.forward(self._change)
        kept = max(1 - problem.radius / (length(residual) or 1.0), 0.0) / (self.step + problem.penalty)
        self.y, self.age = kept * residual, self.age + 1
        g = problem.A.backward((self.step * self.y).astype(self._change.dtype))
        weight = self.age / (self.age + 1)
        return float(
            _reflect(self._state, g, self._thresholds, problem.traits.nonnegative, weight, self._change)
            ** 0.5
        )


def _solve(problem: Problem, monitor: Monitor) -> Solution:
    x = problem.first_descent if problem.start is None else problem.start
    step = float(np.median(np.abs(problem.first_descent))) or problem.size / len(x) ** 0.5
    run, judge = _Run(problem, x, v := np.zeros_like(x), step, precise=False), _Judge(problem, monitor)
    begun, first_move = monitor.iterations, np.inf
    while True:
        move, count = run.iterate(), monitor.iterations + 1 - begun
        monitor.iterations += 1
        if (count % _CHECK_EVERY == 0 or not monitor.remaining) and (solution := judge.verdict(run)):
            return solution
        first_move = move if run.age == 1 else first_move
        if run.age > 1 and (move <= _RESTART_SHRINK * first_move or run.age >= _RESTART_FRACTION * count):
            (x, last_x), (v, last_v) = (run.x, x), ((run.z - run.u) / (2 * run.step), v)
            primal, dual = length(x - last_x), length(v - last_v)
            step = (step * primal / dual) ** 0.5 if primal and dual else step
            if x.any():
                typical = float(np.median(np.abs(x[x != 0])))
                step = float(np.clip(step, _STEP_RANGE[0] * typical, _STEP_RANGE[1] * typical))
            run = _Run(problem, x, v, step, precise=judge.gap < _SINGLE_GAP)


class _Judge:
    """Decides when to stop. The largest entry of Aᴴy settles long after the rest, so y is repaired first."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.gap: float = np.inf
        self._next_repair, self._refit_below = 0.0, _FIRST_REFIT

    def verdict(self, run: _Run) -> Solution | None:
        problem, monitor, x, y = self.problem, self.monitor, run.x, run.y
        residual = problem.b - problem.A.forward(x)
        misfit = length(residual) / problem.size
        # What the gap would be if y were feasible.
        self.gap = shortfall(problem, assess(problem, x, y, np.zeros_like(x), residual))
        monitor.gauge(self.gap)
        monitor.record(x, misfit)
        if (
            self.gap <= aim(problem) / 2 and monitor.iterations >= self._next_repair
        ) or not monitor.remaining:
            self._next_repair = _BETWEEN_REPAIRS * monitor.iterations
            if not self._holds(x, y, residual):
                y = self._repaired(x, y, max(problem.tol, self.gap))
            if self._holds(x, y, residual):
                return Solution(x, y)
        if not monitor.remaining:
            return Solution(x, y, Status.MAX_ITERATIONS)
        if (
            problem.is_basis_pursuit
            and misfit < self._refit_below
            and np.count_nonzero(x) <= CROWDED * len(y)
        ):
            self._refit_below = misfit / _REFIT
            if (fit := sparse_solution(problem, np.flatnonzero(x))) is not None:
                return with_dual_vector(problem, monitor, fit.support, fit.values, y)
        return None

    def _holds(self, x: Array, y: Array, residual: Array) -> bool:
        problem = self.problem
        return shortfall(problem, assess(problem, x, y, problem.A.backward(y), residual)) <= aim(problem)

    def _repaired(self, x: Array, y: Array, gap: float) -> Array:
        """A y nearby whose Aᴴy is inside the box. Dividing y by its largest excess would lose far more.

        Where x is largest, Aᴴy is held on the edge of the box, since any slack there counts most in the gap.
        """
        problem, margin = self.problem, _REPAIR_MARGIN * gap
        search = CompiledLbfgs(
            problem,
            Monitor(replace(problem, deadline=None)),
            problem.A.single(y) if gap > _SINGLE_GAP else y.copy(),
        )
        heaviest = np.argsort(-np.abs(x) * problem.weights)[
            : int(_PINNED * min(int(np.count_nonzero(x)), len(y)))
        ]
        search.v[heaviest] -= (1 - margin) * problem.weights[heaviest] * np.sign(x[heaviest])
        search.aim(np.zeros_like(y), problem.weights * (1 - margin), pinned=heaviest)
        search.run(_REPAIR_STEPS, shrunk=margin)
        return search.y.astype(y.dtype)
