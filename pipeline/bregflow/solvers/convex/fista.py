"""The lasso and BPDN on any operator, by FISTA (Beck and Teboulle 2009).

The momentum restarts when it points uphill (O'Donoghue and Candès 2015), and the step follows the curvature
that the iterates meet. BPDN is least squares within an ℓ1 ball, whose size is moved by Newton's method until
the residual has the length asked for (van den Berg and Friedlander 2008).
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.operators.base import is_foreign
from bregflow.solvers.convex.stopping import SPLITTING_LIMIT
from bregflow.solvers.core.certificate import aim, assess, shortfall
from bregflow.solvers.core.matrix import inner, length, single_type
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The step grows by this factor an iteration, and is taken back if it was this much too long.
_GROWTH, _TOO_LONG = 1.03, 1.5
# From a cold start the penalty falls by this factor an iteration, which keeps x sparse on the way.
_CONTINUATION = 0.7
# The ball is resized once the residual has moved, over so many iterations, by less than this fraction of its
# error.
_SETTLING, _SETTLED = 4, 0.3
_CHECK_EVERY = 5
# Products act on changes, in single precision, and are computed afresh in double after this many.
_REFRESH = 50


def suits(problem: Problem) -> bool:
    return problem.allows_residual and problem.traits.is_l1


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """None if it has not converged within its limit, and another algorithm may."""
    A, b, weights = problem.A, problem.b, problem.weights
    narrow = b.dtype if is_foreign(A.raw) or not hasattr(A.raw, "forward") else single_type(b.dtype)
    x = problem.regularizer.prox(problem.first_guess(), 0.0)
    v = A.backward(residual := b - A.forward(x)) if x.any() else problem.first_descent
    residual = residual if x.any() else b
    largest = float(np.max(np.abs(v)[weights > 0] / weights[weights > 0], initial=0))
    step = inner(v, v) / (length(A.forward(v)) ** 2 or 1.0)
    penalty, ball, distances = (
        largest if problem.start is None else 0.0,
        problem.regularizer.value(x),
        [length(residual)],
    )
    if problem.radius and problem.start is None:
        ball = (distances[0] - problem.radius) * distances[0] / (largest or 1.0)
    last_x, last_residual, last_v, age, count = x, residual, v, 0, 0
    monitor.attempt(monitor.max_iterations or SPLITTING_LIMIT)
    while True:
        momentum, new = age / (age + 3), np.empty_like(x)
        ahead, ahead_residual = x + momentum * (x - last_x), residual + momentum * (residual - last_residual)
        target = ahead + step * (v + momentum * (v - last_v))
        sizes = problem.correlation(target)
        if problem.radius:
            penalty = _threshold(sizes, weights, ball, step * penalty) / step
        else:
            penalty = max(problem.penalty, _CONTINUATION * penalty)
        _shrink(target, sizes, weights, step * penalty, new)
        change = A.forward((new - x).astype(narrow))
        move = new - ahead
        fitting = inner(move, move) / (length(ahead_residual - residual + change) ** 2 or np.nan)
        is_too_long, step = step > _TOO_LONG * fitting, min(_GROWTH * step, fitting) if fitting > 0 else step
        if not is_too_long:
            age = 0 if inner(move, new - x) < 0 else age + 1
            last_x, last_residual, last_v = x, residual, v
            x, residual, v = new, residual - change, v - A.backward(change)
            distances.append(length(residual))
        count += 1
        status = monitor.step(x, distances[-1] / problem.size)
        if problem.radius and len(distances) > _SETTLING and penalty:
            error = distances[-1] - problem.radius
            if np.ptp(distances[-_SETTLING - 1 :]) <= _SETTLED * abs(error):
                ball, distances = max(ball + error * distances[-1] / penalty, ball / 2), distances[-1:]
        elif problem.radius and not penalty and distances[-1] < problem.radius:
            ball /= 2
        if count % _CHECK_EVERY and status is None:
            continue
        gap = _gap(problem, x, residual, v, penalty)
        if gap <= aim(problem) or count % _REFRESH == 0:
            exact = b - A.forward(x)
            drift, dual_drift = exact - residual, A.backward(exact) - v
            residual, last_residual, v, last_v = (
                exact,
                last_residual + drift,
                v + dual_drift,
                last_v + dual_drift,
            )
            if (gap := _gap(problem, x, residual, v, penalty)) <= aim(problem):
                status = Status.CONVERGED
        monitor.gauge(gap)
        if status is not None:
            hands_on = status is Status.MAX_ITERATIONS and not monitor.spent
            return None if hands_on else Solution(x, residual / (problem.penalty or penalty or 1.0), status)


def _gap(problem: Problem, x: Array, residual: Array, v: Array, penalty: float) -> float:
    scale = problem.penalty or penalty or 1.0
    return shortfall(problem, assess(problem, x, residual / scale, v / scale, residual))


@kernel
def _shrink(target: Array, sizes: Array, weights: Array, threshold: float, x: Array) -> None:
    for j in range(x.size):
        x[j] = target[j] * (
            1 - threshold * weights[j] / sizes[j] if sizes[j] > threshold * weights[j] else 0.0
        )


@kernel
def _threshold(sizes: Array, weights: Array, ball: float, guess: float) -> float:
    """The threshold that shrinks these sizes to this weighted sum, by Newton's method (Michelot 1986)."""
    for _ in range(100):
        total = slope = 0.0
        for j in range(sizes.size):
            weight = weights[j] if sizes[j] > guess * weights[j] else 0.0
            total += weight * sizes[j]
            slope += weight * weight
        before, guess = guess, max((total - ball) / slope, 0.0) if slope else 0.0
        if abs(guess - before) <= 1e-13 * guess:
            break
    return guess
