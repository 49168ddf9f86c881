"""A quick start for operators with orthonormal rows: orthogonal approximate message passing.

Ma and Ping 2017, "Orthogonal AMP". Removing the denoiser's mean derivative keeps its error uncorrelated with
the next residual, so the error falls geometrically however small the entries are, where the Bregman iteration
stagnates. It is a heuristic: a dual vector must confirm its result.
"""

from dataclasses import replace

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.operators.packed_dct import packed_form
from bregflow.regularizers import L1
from bregflow.solvers.basis_pursuit.dual_search import with_dual_vector
from bregflow.solvers.basis_pursuit.scaling import in_units
from bregflow.solvers.basis_pursuit.support import support_of
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

_STEPS = 300
# The relative residual to reach, as a fraction of the tolerance.
_GOAL_FRACTION = 1e-3
# The residual is updated by single-precision products, and computed afresh each time it has fallen by this
# factor.
_REFRESH = 1e-6
# It has failed when the residual falls by less than this factor over so many steps.
_PROGRESS, _PATIENCE = 0.8, 8


def suits(A: Matrix) -> bool:
    return bool(A.orthonormal_rows and A.shape[0] < A.shape[1])


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """The optimum, if it is sparse and the iteration finds it."""
    return in_units(_solve_packed, problem, monitor)


def _solve_packed(problem: Problem, monitor: Monitor) -> Solution | None:
    """A partial DCT is faster with its columns in another order."""
    if problem.b.dtype.kind == "c" or (packed := packed_form(problem.A.raw)) is None:
        return _solve(problem, monitor)
    J = problem.regularizer
    if problem.traits.weights is not None:
        J = L1(problem.weights[packed.order], problem.traits.nonnegative)
    with monitor.in_variables(packed.restore):
        found = _solve(replace(problem, A=Matrix(packed).counted_on(problem.A), regularizer=J), monitor)
    return found and found._replace(x=packed.restore(found.x))


def _solve(problem: Problem, monitor: Monitor) -> Solution | None:
    if (x := _pass_messages(problem, monitor)) is None:
        return None
    indices = np.flatnonzero(x != 0)
    return with_dual_vector(problem, monitor, support_of(problem.A, indices), x[indices], None)


@kernel
def _denoise(x: Array, back: Array, reach: float, threshold: float, floor: float, change: Array) -> None:
    """Replace x by the garrote of u = x + reach·back, less its mean derivative times u. Store the change."""
    square, one = threshold * threshold, np.float32(1)
    derivative, inverse, lowest = 0.0, 1 / threshold, np.float32(floor)
    for j in range(x.size):
        ratio = np.float32((x[j] + reach * back[j]) * inverse)
        derivative += float(one + one / (ratio * ratio)) if (abs(ratio) > one) & (ratio > lowest) else 0.0
    derivative /= x.size
    for j in range(x.size):
        u = x[j] + reach * back[j]
        kept = u - square / u if (u * u > square) & (u > floor) else 0.0
        change[j] = (kept - derivative * u) / (1 - derivative) - x[j]
        x[j] = (kept - derivative * u) / (1 - derivative)


def _denoise_complex(x: Array, back: Array, reach: float, threshold: float) -> Array:
    u = x + reach * back
    factor = np.maximum(1 - threshold**2 / np.maximum(u.real**2 + u.imag**2, threshold**2 / 2), 0)
    derivative = np.count_nonzero(factor) / x.size
    change: Array = (u * ((factor - derivative) / (1 - derivative)) - x).astype(back.dtype)
    x += change
    return change


def _pass_messages(problem: Problem, monitor: Monitor) -> Array | None:
    """A sparse solution of Ax = b, or None if the iteration finds none."""
    A, b = problem.A, problem.b
    m, n = A.shape
    x, change = np.zeros(n, A.dtype), np.empty(n, A.single_dtype)
    residual, whole = A.single(b), length(b)
    sizes, refreshed = [whole], whole
    for _ in range(min(_STEPS, monitor.remaining)):
        back = A.backward(residual)
        noise = sizes[-1] * ((n / m - 1) / m) ** 0.5
        stuck = len(sizes) > _PATIENCE and not sizes[-1] < _PROGRESS * sizes[-_PATIENCE]
        if stuck or sizes[-1] <= max(_GOAL_FRACTION * problem.tol, 1e-15) * whole:
            break
        threshold = noise * _threshold(problem, sizes)
        if A.dtype.kind == "c":
            change = _denoise_complex(x, back, n / m, threshold)
        else:
            _denoise(x, back, n / m, threshold, 0.0 if problem.traits.nonnegative else -np.inf, change)
        residual -= A.forward(change)
        if length(residual) < _REFRESH * refreshed * 3:
            residual = A.single(b - A.forward(x))
            refreshed = length(residual)
        sizes.append(length(residual))
        monitor.iterations += 1
        monitor.record(x, sizes[-1] / whole)
    else:
        return None
    if not sizes[-1] <= problem.tol / 10 * whole:
        return None
    x += n / m * back
    x[problem.correlation(x) <= 6 * max(noise, 1e-16 * whole)] = 0
    return x


def _threshold(problem: Problem, sizes: list[float]) -> float:
    """In noise deviations: low while the noise hides most entries, higher once they stand clear.

    The constants were fitted by simulation, and the step count changes little with them.
    """
    m, n = problem.A.shape
    base = (2 * np.log(n / m)) ** 0.5
    return float(min(0.6 + 0.8 * base + np.log10(sizes[0] / sizes[-1]), max(3.1, base + 1.5)))
