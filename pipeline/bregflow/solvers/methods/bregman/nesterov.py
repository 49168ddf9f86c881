"""Nesterov's acceleration of the dual gradient (Yin 2010, section 2.1)."""

from collections.abc import Iterator
from dataclasses import dataclass

from bregflow.solvers.convex.dual import Dual, Iteration, Point
from bregflow.solvers.convex.lbfgs import lbfgs
from bregflow.solvers.core.matrix import inner
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.methods.bregman.dual_method import SmoothableMethod


@dataclass(frozen=True)
class Nesterov(SmoothableMethod):
    title = "Nesterov's accelerated gradient on the dual"

    def iterate(self, dual: Dual, point: Point) -> Iterator[Point]:
        """Gradient steps from an extrapolated point; the momentum restarts when it opposes the gradient."""
        A = dual.problem.A
        rate = 1 / (dual.alpha * dual.problem.curvature)
        y, v, age = point.y, point.v, 0
        while True:
            last_y, last_v = y, v
            y, v = point.y + rate * point.ascent, point.v + rate * A.backward(point.ascent)
            age = age + 1 if inner(point.ascent, y - last_y) >= 0 else 1
            momentum = (age - 1) / (age + 2)
            yield (point := dual.at(y + momentum * (y - last_y), v + momentum * (v - last_v)))

    def refinement(self, problem: Problem) -> Iteration:
        return lbfgs if problem.has_exact_dual else self.iterate

    @classmethod
    def can_solve(cls, problem: Problem) -> bool:
        return problem.data_term is None
