"""Linearized Bregman iteration (Cai, Osher and Shen 2009, "Convergence of linearized Bregman iterations").

The papers iterate v ← v + Aᴴ(b − Ax), x ← δ·shrink(v, μ). Here v is theirs divided by μ, so that it is Aᴴy
for the dual vector y of the problem with α = μδ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bregflow.solvers.convex.dual import Dual, Iteration, Point
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.validation import check_options
from bregflow.solvers.methods.bregman.dual_method import SmoothableMethod
from bregflow.solvers.methods.bregman.nesterov import Nesterov


@dataclass(frozen=True)
class Linearized(SmoothableMethod):
    title = "linearized Bregman iteration"
    has_fixed_step = True
    inner_steps: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self, whole=["inner_steps"])

    def iterate(self, dual: Dual, point: Point) -> Iterator[Point]:
        """Gradient ascent on the dual: (1.5), or (1.12) with a smoothed regularizer.

        With inner steps it is (2.15): forward-backward steps on each subproblem, from the same subgradient.
        """
        A, mu = dual.problem.A, dual.alpha / self.step_for(dual.problem)
        while True:
            start = point
            point = dual.at(start.y + start.residual / mu, start.v + A.backward(start.residual) / mu)
            for _ in range(self.inner_steps - 1):
                v = start.v + (point.x - start.x) / dual.alpha + A.backward(point.residual) / mu
                point = dual.at(start.y + point.residual / mu, v)
            yield point

    def refinement(self, problem: Problem) -> Iteration:
        if problem.data_term is None:
            return Nesterov().refinement(problem)
        return replace(self, inner_steps=1).iterate

    @classmethod
    def can_solve(cls, problem: Problem) -> bool:
        return True
