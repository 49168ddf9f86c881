"""min outer(Φx) with a least-squares data term, by primal-dual splitting.

The step is Chambolle and Pock's (2011). Where AAᴴ can be diagonalized it meets the data term exactly, and for
a tight frame it is then split Bregman. Reflected Halpern averaging with restarts (Lu and Yang 2024) makes it
converge fast.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.operators.base import Operator, is_foreign
from bregflow.regularizers.analysis import Analysis
from bregflow.solvers.convex.dual import default_alpha
from bregflow.solvers.convex.smoothing_newton import is_affordable, newton_steps
from bregflow.solvers.convex.stopping import SPLITTING_LIMIT, stopping_test
from bregflow.solvers.core.gram import data_prox, gram
from bregflow.solvers.core.matrix import double, length, single_type
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# Problems that splitting finds easy are done within this many iterations.
_PATIENCE = 400
# Only a first guess, of the size of x: each restart corrects it.
_FIRST_BALANCE = 0.0025
# When x or p has settled first, the correction would go on until the other drowns in rounding.
_BALANCE_RANGE = 1e4
# A check costs several iterations, and is made a quarter as often while the gap is this many tolerances.
_CHECK_EVERY, _FAR = 25, 300
# An imaginary part of this relative size is rounding.
_IMAGINARY = 1e-14
# Restart when the step has shrunk to this fraction of the first, or this fraction of all iterations is in one
# run.
_RESTART_SHRINK = 0.2
_RESTART_FRACTION = 0.36
# Single precision is for more unknowns than this, in units within this factor of 1, until a step is this
# small against the state: a hundred roundings.
_LARGE, _EXTREME, _SINGLE_MOVE = 4096, 1e9, 1e-5


class _State(NamedTuple):
    x: Array
    p: Array
    y: Array


def solve(problem: Problem, monitor: Monitor) -> Solution:
    """Split until the certificate holds. If that is slow and the problem small, try Newton's method."""
    J, words = problem.traits.analysis, "primal-dual splitting"
    assert J is not None
    monitor.allow(SPLITTING_LIMIT)
    best, least = None, np.inf  # Newton's, in case that stops short and splitting does no better
    for count, state in enumerate(_iterate(problem, J), start=1):
        is_far = count > _CHECK_EVERY and monitor.gap > _FAR * problem.tol
        check = count % (_CHECK_EVERY * (4 if is_far else 1)) == 0
        state = _State(*map(double, state)) if check else state
        status = stopping_test(problem, monitor, state.x, state.y, state.p, check=check)
        if status is None and count == _PATIENCE and is_affordable(problem, J):
            least = monitor.gap
            for x, p, y in newton_steps(problem, J, *(part.astype(problem.b.dtype) for part in state)):
                status = stopping_test(problem, monitor, x, y, p, check=True)
                if monitor.gap < least or status is Status.CONVERGED:
                    best, least = (
                        Solution(x, y, p=p, algorithm=f"{words}, smoothed Newton steps"),
                        monitor.gap,
                    )
                if status is not None:
                    status = None if status is Status.DIVERGED else status
                    break
        if status is not None:
            break
    if best is None or monitor.gap < least:
        x, p, y = (part.astype(problem.b.dtype) for part in state)
        best = Solution(x, y, p=p, algorithm=words)
    return best._replace(status=status or Status.STALLED)


def _iterate(problem: Problem, J: Analysis) -> Iterator[_State]:
    """The points after each step. Their arrays are reused by the next."""
    x = problem.first_guess()
    x = x.real.copy() if _has_real_solution(problem, J) else x
    is_single = _suits_single_precision(problem, J)
    x = x.astype(single_type(x.dtype)) if is_single else x
    splitting = _Splitting(problem, J, _State(x, 0 * J.transform.forward(x), np.zeros_like(problem.b)))
    balance, first_move = _FIRST_BALANCE * default_alpha(problem) * J.norm, np.inf
    least, most = balance / _BALANCE_RANGE, balance * _BALANCE_RANGE
    for count in itertools.count(1):
        new, move = splitting.step(balance)
        yield new
        age, anchor = splitting.age, splitting.anchor
        first_move = move if age == 1 else first_move
        if age > 1 and (move <= _RESTART_SHRINK * first_move or age >= _RESTART_FRACTION * count):
            primal, dual = length(new.x - anchor.x), length(new.p - anchor.p)
            balance = np.clip(np.sqrt(balance * primal / dual), least, most) if primal and dual else balance
            if is_single and move < _SINGLE_MOVE * (length(new.x) + balance * length(new.p)):
                is_single, new = False, _State(*map(double, new))
            splitting.restart(new)


def _suits_single_precision(problem: Problem, J: Analysis) -> bool:
    """Whether the first digits are quicker in it: for fast transforms of large images in ordinary units."""
    A = problem.A
    is_fast = A.orthonormal_rows and not (is_foreign(A.raw) or is_foreign(J.transform))
    is_ordinary = all(1 / _EXTREME < size < _EXTREME for size in (problem.size, J.norm))
    return bool(is_fast and is_ordinary and A.shape[1] > _LARGE)


def _has_real_solution(problem: Problem, J: Analysis) -> bool:
    """Whether a complex problem is its own conjugate, as for a real image and a symmetric set of frequencies.

    Real iterates then stay real, and cost half as much.
    """
    if problem.b.dtype.kind != "c" or J.transform.dtype.kind == "c":
        return False
    A, v = problem.A, problem.first_descent
    if length(v.imag) > _IMAGINARY * length(v):
        return False
    image = A.backward(A.forward(np.random.default_rng(0).standard_normal(len(v))))
    return length(image.imag) <= _IMAGINARY * length(image)


class _Splitting:
    """The state between steps. Its updates are compiled: in NumPy they cost more than the transforms."""

    def __init__(self, problem: Problem, J: Analysis, start: _State) -> None:
        self.problem, self.J, self.spectrum = problem, J, gram(problem.A)
        is_real = start.x.dtype.kind != start.y.dtype.kind and isinstance(problem.A.raw, Operator)
        self.A = problem.A.raw.for_real_vectors() if is_real else problem.A
        outer, count = J.outer.traits, len(start.p)
        labels = np.arange(count) if outer.labels is None else outer.labels
        radii = np.ones(labels.max() + 1) if outer.weights is None else outer.weights
        self._groups = (
            (labels.astype(np.uint32), radii) if outer.separable and not outer.nonnegative else None
        )
        self._is_layered = count % len(radii) == 0 and (labels == np.arange(count) % len(radii)).all()
        self.restart(start)

    def restart(self, point: _State) -> None:
        self._new, self._ahead = _State(*map(np.empty_like, point)), np.empty_like(point.x)
        self.state, self.anchor, self.age = _State(*map(np.copy, point)), _State(*map(np.copy, point)), 0

    def step(self, balance: float) -> tuple[_State, float]:
        """One step, and its length. `balance` is the ratio of the primal step to the dual one."""
        problem, J, spectrum, (x, p, y), new = self.problem, self.J, self.spectrum, self.state, self._new
        A, norm = self.A, J.norm if spectrum is not None else J.norm * np.sqrt(2)
        primal_step, dual_step = balance / norm, 1 / (balance * norm)
        contraction = 1 / (1 + primal_step / problem.alpha) if problem.alpha else 1.0
        self.age += 1
        weight, step = self.age / (self.age + 1), contraction * primal_step
        _combine(new.x, contraction, x, -step, J.transform.backward(p))
        if spectrum is not None:
            y = data_prox(spectrum, problem.b - A.forward(new.x), step, problem.penalty, problem.radius)
        v = A.backward(y.astype(single_type(y.dtype)) if x.dtype.char in "fF" else y)
        v = v if x.dtype.kind == "c" else v.real
        problem.A.count(0 if A is problem.A else 2)
        primal_move = _primal_update(new.x, step, v, x, self.anchor.x, weight, self._ahead)
        if spectrum is None:
            rate = dual_step * (J.norm / (1.02 * problem.A.norm)) ** 2
            y = (y + rate * (problem.b - A.forward(self._ahead))) / (1 + rate * problem.penalty)
            y = y * max(0.0, 1 - rate * problem.radius / (length(y) or 1.0))
            _average(y, self.state.y, self.anchor.y, weight)
        if self._groups is None:
            new.p[:] = J.project(p + dual_step * J.transform.forward(self._ahead))
        elif self._is_layered:
            _project_layers(new.p, p, dual_step, J.transform.forward(self._ahead), self._groups[1])
        else:
            _project(new.p, p, dual_step, J.transform.forward(self._ahead), *self._groups)
        dual_move = _average(new.p, p, self.anchor.p, weight)
        return _State(new.x, new.p, y), (primal_move + balance**2 * dual_move) ** 0.5


@kernel
def _combine(total: Array, a: float, u: Array, b: float, v: Array) -> None:
    for i in range(total.size):
        total[i] = a * u[i] + b * v[i]


@kernel
def _average(new: Array, state: Array, anchor: Array, weight: float) -> float:
    """Reflect the state in the new point, and average that with the anchor. Return the squared step."""
    move = 0.0
    for i in range(new.size):
        step = new[i] - state[i]
        move += step.real * step.real + step.imag * step.imag
        state[i] = anchor[i] + weight * (new[i] + step - anchor[i])
    return move


@kernel
def _primal_update(
    new: Array, step: float, v: Array, x: Array, anchor: Array, weight: float, ahead: Array
) -> float:
    """Add step·v to the new x, extrapolate to `ahead`, and average as above."""
    move = 0.0
    for i in range(new.size):
        new[i] += step * v[i]
        change = new[i] - x[i]
        move += change.real * change.real + change.imag * change.imag
        ahead[i] = new[i] + change
        x[i] = anchor[i] + weight * (ahead[i] - anchor[i])
    return move


@kernel
def _project(new: Array, p: Array, step: float, z: Array, labels: Array, radii: Array) -> None:
    """The nearest point to p + step·z in which no group is longer than its radius."""
    factors = np.zeros(radii.size)
    for i in range(new.size):
        new[i] = value = p[i] + step * z[i]
        factors[labels[i]] += value.real * value.real + value.imag * value.imag
    for group in range(radii.size):
        size = np.sqrt(factors[group])
        factors[group] = radii[group] / size if size > radii[group] else 1.0
    for i in range(new.size):
        new[i] *= factors[labels[i]]


@kernel
def _project_layers(new: Array, p: Array, step: float, z: Array, radii: Array) -> None:
    """The same where entry i is in group i mod their number, as in a gradient. These loops vectorise."""
    factors = np.zeros(radii.size)
    for start in range(0, new.size, radii.size):
        layer, before, slope = new[start:], p[start:], z[start:]
        for i in range(radii.size):
            layer[i] = value = before[i] + step * slope[i]
            factors[i] += value.real * value.real + value.imag * value.imag
    for i in range(radii.size):
        size = np.sqrt(factors[i])
        factors[i] = radii[i] / size if size > radii[i] else 1.0
    for start in range(0, new.size, radii.size):
        layer = new[start:]
        for i in range(radii.size):
            layer[i] *= factors[i]
