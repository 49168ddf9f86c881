"""Nonlinear conjugate gradients on the dual (Yin 2010, section 2.1)."""

from collections.abc import Iterator
from dataclasses import dataclass

from bregflow.solvers.convex.dual import Dual, Point
from bregflow.solvers.convex.line_search import first_guess, line_search
from bregflow.solvers.core.matrix import inner, length
from bregflow.solvers.methods.bregman.dual_method import SmoothableMethod

# Directions stay conjugate only if the search is nearly exact.
_ACCURACY = 1e-3


@dataclass(frozen=True)
class ConjugateGradients(SmoothableMethod):
    title = "nonlinear conjugate gradients on the dual"

    def iterate(self, dual: Dual, point: Point) -> Iterator[Point]:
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
