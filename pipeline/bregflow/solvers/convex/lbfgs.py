"""L-BFGS (Liu and Nocedal 1989) on the dual function, for any regularizer with an exact prox.

`basis_pursuit.compiled_lbfgs` is its twin for the ℓ1 norm alone, which is several times faster.
"""

from collections import deque
from collections.abc import Callable, Iterator

from bregflow.arrays import Array
from bregflow.solvers.convex.dual import Dual, Point
from bregflow.solvers.convex.line_search import first_guess, line_search
from bregflow.solvers.core.matrix import inner

_MEMORY = 8
# Trials cost no products, so the search can be close to exact.
_ACCURACY = 0.05


def lbfgs(
    dual: Dual, point: Point, precondition: Callable[[Array], Array] = lambda gradient: gradient
) -> Iterator[Point]:
    """Quasi-Newton ascent. `precondition` is the first guess at the inverse Hessian, up to a factor."""
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    scale = first_guess(dual)
    while True:
        direction, coefficients = point.ascent.copy(), []
        for step, change, curvature in reversed(pairs):
            coefficients.append(inner(step, direction) / curvature)
            direction -= coefficients[-1] * change
        direction = scale * precondition(direction)
        for step, change, curvature in pairs:
            direction += (coefficients.pop() - inner(change, direction) / curvature) * step

        new = line_search(dual, point, direction, 1.0, _ACCURACY)
        if new is None:
            if not pairs:
                return
            pairs.clear()
            continue
        step, change = new.y - point.y, point.ascent - new.ascent
        if (curvature := inner(step, change)) > 0:
            pairs.append((step, change, curvature))
            scale = curvature / inner(change, precondition(change))
        yield (point := new)
