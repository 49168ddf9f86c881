"""The lasso and BPDN on any operator, by FISTA (Beck and Teboulle 2009).

The momentum restarts when it points uphill (O'Donoghue and Candès 2015). Until then it is not damped, which
saves about a tenth of the iterations on blurs and coils. The step follows the curvature that the iterates
meet; it is longer for entries whose columns are short. BPDN is least squares within an ℓ1 ball, whose size is
moved by Newton's method until the residual has the length asked for (van den Berg and Friedlander 2008).
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.operators.base import is_foreign
from bregflow.solvers.convex.stopping import SPLITTING_LIMIT
from bregflow.solvers.core.certificate import aim, assess, shortfall
from bregflow.solvers.core.matrix import Matrix, inner, length, single_type
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# The step grows by the first factor an iteration, up to the second times what the curvature allows. It is
# taken back if it was the third times that.
_GROWTH, _SAFE, _TOO_LONG = 1.03, 0.9, 1.5
# From a cold start the penalty falls by this factor an iteration, which keeps x sparse on the way.
_CONTINUATION = 0.5
# The ball is resized once the residual has moved, over so many iterations, by less than this fraction of its
# error.
_SETTLING, _SETTLED = 4, 0.3
_CHECK_EVERY = 5
# Products act on changes, in single precision, and are computed afresh in double after this many.
_REFRESH = 50
# The lengths of columns are estimated from this many products, for runs of this many neighbours, which in a
# wavelet or Fourier basis are alike. Steps go inversely as the lengths, up to this ratio: on blurs and coils
# that takes up to half of the iterations off, and more than going as their squares does.
_PROBES, _RUN, _MOST_GAIN = 2, 32, 30.0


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
    gains = A.remember("gains", lambda: _gains(A))
    step = inner(v, gains * v) / (length(A.forward(gains * v)) ** 2 or 1.0)
    penalty, ball = largest if problem.start is None else 0.0, problem.regularizer.value(x)
    distances, rates = [length(residual)], gains * weights
    if problem.radius and problem.start is None:
        ball = (distances[0] - problem.radius) * distances[0] / (largest or 1.0)
    # The last change of x, and its images under A and AᴴA.
    dx, dz, dv = (np.zeros(len(each), narrow) for each in (x, b, x))
    v, residual, sizes, momentum, count = v.copy(), residual.copy(), np.empty(len(x)), 0.0, 0
    monitor.attempt(monitor.max_iterations or SPLITTING_LIMIT)
    while True:
        new, change = np.empty_like(x), np.empty_like(dx)
        _descend(x, dx, v, dv, momentum, step, gains, problem.traits.nonnegative, new, sizes)
        if problem.radius:
            penalty = _threshold(sizes, weights, rates, ball, step * penalty) / step
        else:
            penalty = max(problem.penalty, _CONTINUATION * penalty)
        move, downhill = _shrink(new, sizes, rates, step * penalty, x, dx, momentum, gains, change)
        image = A.forward(change).astype(narrow, copy=False)
        fitting = move / (_squared_distance(image, dz, momentum) or np.nan)
        is_too_long = step > _TOO_LONG * fitting
        step = min(_GROWTH * step, _SAFE * fitting) if fitting > 0 else step
        if not is_too_long:
            momentum = float(downhill >= 0)
            x, dx, dz, dv = new, change, image, A.backward(image).astype(narrow, copy=False)
            residual -= dz
            v -= dv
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
            v = A.backward(residual := b - A.forward(x))
            if (gap := _gap(problem, x, residual, v, penalty)) <= aim(problem):
                status = Status.CONVERGED
        monitor.gauge(gap)
        if status is not None:
            hands_on = status is Status.MAX_ITERATIONS and not monitor.spent
            return None if hands_on else Solution(x, residual / (problem.penalty or penalty or 1.0), status)


def _gap(problem: Problem, x: Array, residual: Array, v: Array, penalty: float) -> float:
    scale = problem.penalty or penalty or 1.0
    return shortfall(problem, assess(problem, x, residual / scale, v / scale, residual))


def _gains(A: Matrix) -> Array:
    """Each entry's step, relative to the shortest."""
    (m, n), random = A.shape, np.random.default_rng(0)
    energies = sum(np.abs(A.backward(random.standard_normal(m))) ** 2 for _ in range(_PROBES))
    lengths = np.sqrt(np.resize(energies, (-(-n // _RUN), _RUN)).sum(axis=1))
    return np.repeat(1 / np.maximum(lengths / (lengths.max() or 1.0), 1 / _MOST_GAIN), _RUN)[:n]


@kernel
def _descend(
    x: Array,
    dx: Array,
    v: Array,
    dv: Array,
    momentum: float,
    step: float,
    gains: Array,
    nonnegative: bool,
    target: Array,
    sizes: Array,
) -> None:
    """A gradient step from the point that the momentum reaches."""
    for j in range(x.size):
        target[j] = t = x[j] + momentum * dx[j] + step * gains[j] * (v[j] - momentum * dv[j])
        sizes[j] = t.real if nonnegative else np.sqrt(t.real * t.real + t.imag * t.imag)


@kernel
def _shrink(
    new: Array,
    sizes: Array,
    rates: Array,
    threshold: float,
    x: Array,
    dx: Array,
    momentum: float,
    gains: Array,
    change: Array,
) -> tuple[float, float]:
    """Shrink `new`. Return the square of the move that the gradient made, and its product with the change."""
    square = product = 0.0
    for j in range(x.size):
        new[j] *= 1 - threshold * rates[j] / sizes[j] if sizes[j] > threshold * rates[j] else 0.0
        change[j] = new[j] - x[j]
        move = change[j] - momentum * dx[j]
        square += (move.real * move.real + move.imag * move.imag) / gains[j]
        product += (move.real * change[j].real + move.imag * change[j].imag) / gains[j]
    return square, product


@kernel
def _squared_distance(u: Array, v: Array, factor: float) -> float:
    """‖u − factor·v‖²."""
    total = 0.0
    for i in range(u.size):
        difference = u[i] - factor * v[i]
        total += difference.real * difference.real + difference.imag * difference.imag
    return total


@kernel
def _threshold(sizes: Array, weights: Array, rates: Array, ball: float, guess: float) -> float:
    """The multiple of `rates` that shrinks the sizes to this weighted sum (Michelot 1986)."""
    for _ in range(100):
        total = slope = 0.0
        for j in range(sizes.size):
            weight = weights[j] if sizes[j] > guess * rates[j] else 0.0
            total += weight * sizes[j]
            slope += weight * rates[j]
        before, guess = guess, max((total - ball) / slope, 0.0) if slope else 0.0
        if abs(guess - before) <= 1e-13 * guess:
            break
    return guess
