"""A line search that needs no products with A beyond the first."""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.convex.dual import Dual, Point
from bregflow.solvers.core.matrix import inner

_TRIALS = 50
# While the slope is flat, as it is before the first entry of x appears, the step grows by this much a trial.
_GROWTH = 8.0


def line_search(dual: Dual, point: Point, direction: Array, t: float, accuracy: float) -> Point | None:
    """The highest point along `direction`, to where the slope is `accuracy` times its first value.

    The slope falls monotonically, and for ℓ1 is piecewise linear, so secants find its root in a few trials
    from the guess `t`. Function values are never compared: their differences drown in rounding long before
    slopes do. Returns None if there is no ascent, or no end to it.
    """
    first = inner(direction, point.ascent)
    if not first > 0:
        return None
    image = dual.problem.A.backward(direction)
    allowed = dual.allowed_residual(point.y)
    low, rise, high, fall, side = 0.0, first, np.inf, 0.0, 0
    for _ in range(_TRIALS):
        y, v = point.y + t * direction, point.v + t * image
        x = dual.primal(v)
        slope = first - inner(image, x - point.x)
        if allowed is not None:
            slope -= inner(direction, dual.allowed_residual(y) - allowed)
        if abs(slope) <= accuracy * first:
            break
        if slope > 0 and high == np.inf:
            reach = (t - low) * slope / (rise - slope) if slope < rise else np.inf
            low, rise, t = t, slope, min(t + reach, _GROWTH * t)
            continue
        # The Illinois rule: an end that stays put twice has its slope halved.
        if slope > 0:
            low, rise, fall, side = t, slope, fall / 2 if side > 0 else fall, 1
        else:
            high, fall, rise, side = t, slope, rise / 2 if side < 0 else rise, -1
        t = low + (high - low) * rise / (rise - fall)
    else:
        if high == np.inf or low == 0:
            return None
        return dual.at(point.y + low * direction, point.v + low * image)
    return dual.at(y, v, x)


def first_guess(dual: Dual) -> float:
    """A step along the gradient of about the right size, without knowing ‖A‖."""
    problem = dual.problem
    gain = inner(problem.first_descent, problem.first_descent) / problem.size**2
    return 1 / (dual.alpha * (gain or 1.0) + problem.penalty)
