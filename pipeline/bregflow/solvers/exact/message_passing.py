"""A quick start for operators with orthonormal rows: orthogonal approximate message passing.

Ma and Ping, "Orthogonal AMP". Removing the denoiser's mean derivative keeps its error uncorrelated with the
next residual, so the error falls geometrically however small the entries are, where the Bregman iteration
stagnates. It is a heuristic: a dual vector must confirm its result.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.exact.task import Task, norm

_STEPS = 300
# The relative residual to reach, as a share of the tolerance.
_GOAL_SHARE = 1e-3
# The residual is updated by rough products, and computed afresh each time it has fallen by this factor.
_REFRESH = 1e-6
# It has failed when the residual falls by less than this factor over so many steps.
_PROGRESS, _PATIENCE = 0.8, 8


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
    share = np.maximum(1 - threshold**2 / np.maximum(u.real**2 + u.imag**2, threshold**2 / 2), 0)
    derivative = np.count_nonzero(share) / x.size
    change: Array = (u * ((share - derivative) / (1 - derivative)) - x).astype(back.dtype)
    x += change
    return change


def pass_messages(task: Task) -> Array | None:
    """A sparse solution of Ax = b, or None if the iteration finds none."""
    system, b = task.system, task.b
    m, n = system.shape
    x, change = np.zeros(n, system.dtype), np.empty(n, system.rough_dtype)
    residual, whole = system.rough(b), norm(b)
    sizes, refreshed = [whole], whole
    for _ in range(min(_STEPS, task.remaining)):
        back = system.adjoint(residual)
        noise = sizes[-1] * ((n / m - 1) / m) ** 0.5
        stuck = len(sizes) > _PATIENCE and not sizes[-1] < _PROGRESS * sizes[-_PATIENCE]
        if stuck or sizes[-1] <= max(_GOAL_SHARE * task.tol, 1e-15) * whole:
            break
        threshold = noise * _threshold(task, sizes)
        if system.dtype.kind == "c":
            change = _denoise_complex(x, back, n / m, threshold)
        else:
            _denoise(x, back, n / m, threshold, 0.0 if task.nonnegative else -np.inf, change)
        residual -= system.forward(change)
        if norm(residual) < _REFRESH * refreshed * 3:
            residual = system.rough(b - system.forward(x))
            refreshed = norm(residual)
        sizes.append(norm(residual))
        task.iterations += 1
        task.report(x, sizes[-1])
    else:
        return None
    if not sizes[-1] <= task.tol / 10 * whole:
        return None
    x += n / m * back
    x[task.pressure(x) <= 6 * max(noise, 1e-16 * whole)] = 0
    return x


def _threshold(task: Task, sizes: list[float]) -> float:
    """In noise deviations: low while the noise hides most entries, higher once they stand clear.

    The constants were fitted by simulation, and the step count changes little with them.
    """
    m, n = task.system.shape
    base = (2 * np.log(n / m)) ** 0.5
    return float(min(0.6 + 0.8 * base + np.log10(sizes[0] / sizes[-1]), max(3.1, base + 1.5)))
