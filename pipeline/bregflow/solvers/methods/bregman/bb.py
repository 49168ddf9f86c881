"""Kicking, Barzilai–Borwein steps and a non-monotone search (Yin 2010, (2.4))."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from bregflow.solvers.convex.dual import Dual, Point
from bregflow.solvers.convex.line_search import first_guess
from bregflow.solvers.core.matrix import inner
from bregflow.solvers.methods.bregman.dual_method import SmoothableMethod
from bregflow.solvers.methods.bregman.kicking import distance_to_entry, has_stalled

# A step must gain this fraction of the predicted rise over the lowest of the last values.
_SUFFICIENT_RISE = 1e-4
_MEMORY = 10
_HALVINGS = 60
# Near the top, values differ by less than their rounding.
_RESOLUTION = 1e-14


@dataclass(frozen=True)
class BarzilaiBorwein(SmoothableMethod):
    title = "linearized Bregman with Barzilai–Borwein steps"

    def iterate(self, dual: Dual, point: Point) -> Iterator[Point]:
        """Gradient ascent with the step ⟨s, s⟩/⟨s, Δgradient⟩, for the last step s."""
        values = deque([dual.value(point.y, point.v, point.x)], maxlen=_MEMORY)
        t = first_guess(dual)
        while True:
            image = dual.problem.A.backward(point.ascent)
            if dual.problem.traits.shrinks_entries:
                x = dual.primal(point.v + t * image)
                if has_stalled(dual, point, x, t * image):
                    t += distance_to_entry(dual, point, image)
            slope = inner(point.ascent, point.ascent)
            for _ in range(_HALVINGS):
                y, v = point.y + t * point.ascent, point.v + t * image
                x = dual.primal(v)
                value = dual.value(y, v, x)
                if value + _RESOLUTION * abs(value) >= min(values) + _SUFFICIENT_RISE * t * slope:
                    break
                t /= 2
            else:
                return
            values.append(value)
            new = dual.at(y, v, x)
            bend = inner(point.ascent, point.ascent - new.ascent)
            t = t * slope / bend if bend > _RESOLUTION * slope else 2 * t
            yield (point := new)
