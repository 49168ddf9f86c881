"""Compiled steps of L-BFGS on f(y) = ½‖shrink(Aᵀy)‖² − ⟨linear, y⟩.

`shrunk`, or shrink(v), is what lies outside the box lower ≤ v ≤ upper; for complex v, outside the disc |v| ≤
upper. Complex vectors arrive as interleaved real pairs.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.core.vector_kernels import add, add_product, correlate, dot

# The line search ends at this fraction of its first slope. So exact a search makes L-BFGS behave like
# conjugate gradients once the support has settled, and it costs no products.
_SLOPE_FRACTION = 1e-3
_SEARCH_STEPS = 40
# A complex entry shorter than this counts as zero: the square of its reciprocal would overflow.
_SHORTEST = 1e-17


@kernel
def direction(gradient: Array, memory: Array, curvatures: Array, count: int, d: Array) -> None:
    """The two-loop recursion. `memory[i]` holds a step and the change of the gradient over it."""
    size = len(memory)
    held = min(count, size)
    coefficients = np.empty(size)
    for i in range(d.size):
        d[i] = -gradient[i]
    for age in range(held):
        slot = (count - 1 - age) % size
        coefficients[slot] = dot(memory[slot, 0], d) / curvatures[slot, 0]
        add(d, -coefficients[slot], memory[slot, 1])
    if held:
        newest = (count - 1) % size
        scale = d.dtype.type(curvatures[newest, 0] / curvatures[newest, 1])
        for i in range(d.size):
            d[i] *= scale
    for age in range(held - 1, -1, -1):
        slot = (count - 1 - age) % size
        add(d, coefficients[slot] - dot(memory[slot, 1], d) / curvatures[slot, 0], memory[slot, 0])


@kernel
def _along_box(
    v: Array, u: Array, step: float, lower: Array, upper: Array, shrunk: Array
) -> tuple[float, float]:
    zero, t = v.dtype.type(0), v.dtype.type(step)
    slope, curvature = zero, zero
    for j in range(v.size):
        value = v[j] + t * u[j]
        above, below = value - upper[j], value - lower[j]
        outside = (above if above > zero else zero) + (below if below < zero else zero)
        shrunk[j] = outside
        slope += outside * u[j]
        curvature += u[j] * u[j] if outside != zero else zero
    return float(slope), float(curvature)


@kernel
def _along_discs(v: Array, u: Array, step: float, radii: Array, shrunk: Array) -> tuple[float, float]:
    zero, one, t = v.dtype.type(0), v.dtype.type(1), v.dtype.type(step)
    slope, curvature, shortest = zero, zero, v.dtype.type(_SHORTEST)
    for j in range(radii.size):
        p, q = u[2 * j], u[2 * j + 1]
        real, imaginary = v[2 * j] + t * p, v[2 * j + 1] + t * q
        length = np.sqrt(real * real + imaginary * imaginary)
        inverse = one / length if length > max(radii[j], shortest) else zero
        factor = (length - radii[j]) * inverse
        radial = real * p + imaginary * q
        shrunk[2 * j], shrunk[2 * j + 1] = factor * real, factor * imaginary
        slope += factor * radial
        curvature += factor * (p * p + q * q) + radii[j] * inverse * (radial * inverse) * (radial * inverse)
    return float(slope), float(curvature)


@kernel
def along(v: Array, u: Array, t: float, lower: Array, upper: Array, shrunk: Array) -> tuple[float, float]:
    """Store shrink(v + tu). Return the first two derivatives in t of half its squared norm."""
    if v.size == upper.size:
        return _along_box(v, u, t, lower, upper, shrunk)
    return _along_discs(v, u, t, upper, shrunk)


@kernel
def advance(
    v: Array, u: Array, lower: Array, upper: Array, shrunk: Array, linear: float, first_slope: float
) -> float:
    """Move v to the minimum along u = Aᵀd by safeguarded Newton steps.

    Return the step, or 0 if there is none.
    """
    low, high, t = 0.0, np.inf, 1.0
    if first_slope < 0:
        for _ in range(_SEARCH_STEPS):
            slope, curvature = along(v, u, t, lower, upper, shrunk)
            slope -= linear
            if abs(slope) <= -_SLOPE_FRACTION * first_slope or high - low <= _SLOPE_FRACTION * low:
                add(v, t, u)
                return t
            if slope < 0:
                low = t
            else:
                high = t
            t = t - slope / curvature if curvature > 0 else np.inf
            if not low < t < high:
                t = 8 * low if high == np.inf else (low + high) / 2
    along(v, u, 0.0, lower, upper, shrunk)
    return 0.0


@kernel
def remember(
    y: Array, d: Array, t: float, gradient: Array, latest: Array, memory: Array, curvatures: Array, count: int
) -> int:
    """Take the step in y and record it. Return the number of pairs recorded since the last restart."""
    slot = count % len(memory)
    step, change, scale = memory[slot, 0], memory[slot, 1], y.dtype.type(t)
    for i in range(y.size):
        step[i] = scale * d[i]
        y[i] += step[i]
    for i in range(y.size):
        change[i] = latest[i] - gradient[i]
        gradient[i] = latest[i]
    curvatures[slot, 0], curvatures[slot, 1] = dot(step, change), dot(change, change)
    return count + 1 if curvatures[slot, 0] > 0 and curvatures[slot, 1] > 0 else 0


@kernel
def settled(gradient: Array, shrunk: Array, goals: tuple[float, float]) -> bool:
    """Whether the gradient is small, or every entry of shrink(v) is."""
    smallest_gradient, largest_shrunk = goals
    if not np.sqrt(dot(gradient, gradient)) > smallest_gradient:
        return True
    if largest_shrunk == 0:
        return False
    bound, outside = shrunk.dtype.type(largest_shrunk), 0
    for j in range(shrunk.size):
        outside += abs(shrunk[j]) > bound
    return outside == 0


@kernel
def descend_dense(
    columns: Array,
    state: tuple[Array, ...],
    memory: Array,
    curvatures: Array,
    count: int,
    goals: tuple[float, float],
    limit: int,
) -> tuple[int, int]:
    """Iterate on a real matrix stored by columns. Return the iterations taken and the pairs recorded."""
    y, v, shrunk, gradient, linear, lower, upper = state
    d, latest, u = np.empty_like(y), np.empty_like(y), np.empty_like(v)
    for iteration in range(limit):
        if settled(gradient, shrunk, goals):
            return iteration, count
        direction(gradient, memory, curvatures, count, d)
        correlate(columns, d, u)
        t = advance(v, u, lower, upper, shrunk, dot(linear, d), dot(gradient, d))
        if t == 0:
            return iteration, 0
        for i in range(linear.size):
            latest[i] = -linear[i]
        add_product(columns, shrunk, latest)
        count = remember(y, d, t, gradient, latest, memory, curvatures, count)
    return limit, count
