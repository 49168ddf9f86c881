"""Nonlinear conjugate gradients on the dual (Yin, "Analysis and generalizations…", section 2.1)."""

from collections.abc import Iterator

from bregflow.solvers.dual.function import Dual, Point
from bregflow.solvers.dual.line_search import first_guess, line_search
from bregflow.solvers.matrix import inner, length
from bregflow.solvers.methods.ascent import DUAL_OPTIONS, ascend
from bregflow.solvers.methods.base import Method

# Directions stay conjugate only if the search is nearly exact.
_ACCURACY = 1e-3


def iterate(dual: Dual, point: Point) -> Iterator[Point]:
    """Polak–Ribière directions, restarted when their weight turns negative."""
    direction, t = point.ascent, first_guess(dual)
    while True:
        new = line_search(dual, point, direction, t, _ACCURACY)
        if new is None:
            if direction is point.ascent:
                return
            direction = point.ascent
            continue
        t = length(new.y - point.y) / length(direction) or t
        weight = inner(new.ascent, new.ascent - point.ascent) / inner(point.ascent, point.ascent)
        direction = new.ascent + max(weight, 0.0) * direction
        yield (point := new)


METHOD = Method(
    lambda problem, _, monitor: ascend(problem, iterate, monitor),
    DUAL_OPTIONS,
    lambda problem: problem.has_exact_dual,
)
