"""L-BFGS on the dual (Yin 2010, (2.5))."""

from collections.abc import Iterator
from dataclasses import dataclass

from bregflow.solvers.convex.dual import Dual, Point
from bregflow.solvers.convex.lbfgs import lbfgs
from bregflow.solvers.methods.bregman.dual_method import SmoothableMethod


@dataclass(frozen=True)
class Lbfgs(SmoothableMethod):
    title = "L-BFGS on the dual"

    def iterate(self, dual: Dual, point: Point) -> Iterator[Point]:
        return lbfgs(dual, point)
