"""L-BFGS on the dual (Yin, "Analysis and generalizations of the linearized Bregman method", (2.5))."""

from collections import deque
from collections.abc import Iterator

from bregflow.arrays import Array
from bregflow.solvers.dual.function import Dual, Point, has_exact_dual
from bregflow.solvers.dual.line_search import first_guess, line_search
from bregflow.solvers.matrix import inner
from bregflow.solvers.methods.ascent import DUAL_OPTIONS, ascend
from bregflow.solvers.methods.base import Method

_MEMORY = 8
# Trials cost no products, so the search can be close to exact.
_ACCURACY = 0.05


def iterate(dual: Dual, point: Point) -> Iterator[Point]:
    """Quasi-Newton ascent."""
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    scale = first_guess(dual)
    while True:
        new = line_search(dual, point, _direction(point.ascent, pairs, scale), 1.0, _ACCURACY)
        if new is None:
            if not pairs:
                return
            pairs.clear()
            continue
        step, change = new.y - point.y, point.ascent - new.ascent
        if (curvature := inner(step, change)) > 0:
            pairs.append((step, change, curvature))
            scale = curvature / inner(change, change)
        yield (point := new)


def _direction(gradient: Array, pairs: deque[tuple[Array, Array, float]], scale: float) -> Array:
    """The two-loop recursion."""
    direction, shares = gradient.copy(), []
    for step, change, curvature in reversed(pairs):
        shares.append(inner(step, direction) / curvature)
        direction -= shares[-1] * change
    direction *= scale
    for step, change, curvature in pairs:
        direction += (shares.pop() - inner(change, direction) / curvature) * step
    return direction


METHOD = Method(
    lambda problem, _, monitor: ascend(problem, iterate, iterate, monitor), DUAL_OPTIONS, has_exact_dual
)
