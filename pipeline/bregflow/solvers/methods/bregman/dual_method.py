"""What surrounds the update of a linearized Bregman method: its options, stopping, and the dual solution."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from bregflow.errors import InputError
from bregflow.regularizers.smoothed import Smoothed
from bregflow.solvers.convex.dual import Dual, Iteration, Point, default_alpha
from bregflow.solvers.convex.lbfgs import lbfgs
from bregflow.solvers.convex.proximal_point import proximal_point
from bregflow.solvers.core.certificate import assess, certify
from bregflow.solvers.core.consistency import within_range
from bregflow.solvers.core.method import Method
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.core.validation import check_options

# Plain linearized Bregman can stagnate for tens of thousands of iterations before a small entry appears.
_DEFAULT_LIMIT = 100_000
# δ‖AAᴴ‖ as in Cai, Osher and Shen: near the limit of 2, with room for a norm that is estimated.
_DEFAULT_STEP = 1.9


@dataclass(frozen=True)
class DualMethod(Method):
    """Ascent on the dual of min J(x) + ‖x‖²/(2α) subject to Ax = b. Two of μ, δ and α = μδ may be given."""

    has_fixed_step: ClassVar[bool] = False
    """Whether δ is the iteration's step, and not only a factor of α."""

    alpha: float | None = None
    mu: float | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.mu, tuple):
            raise InputError("this method does not take a varying mu; methods that do: bregman")
        check_options(self, positive=["alpha", "mu", "step"])
        if self.step and not (self.mu or self.has_fixed_step):
            raise InputError(
                "this method does not take step without mu; methods that do: linearized, kicking"
            )
        if self.alpha and self.mu and self.step:
            raise InputError("alpha is mu times step, so give at most two of the three")

    @abstractmethod
    def iterate(self, dual: Dual, point: Point) -> Iterator[Point]:
        """The method proper: from a start, the points that follow."""

    def refinement(self, problem: Problem) -> Iteration:
        """The iteration that goes on from the method's last point to a certificate."""
        return lbfgs

    @classmethod
    def can_solve(cls, problem: Problem) -> bool:
        return problem.has_exact_dual

    def pose(self, problem: Problem) -> Problem:
        return replace(problem, alpha=self.mu * self.step_for(problem) if self.mu else self.alpha)

    def step_for(self, problem: Problem) -> float:
        """δ. Where it is the iteration's step, it is refused unless it is below 2/‖AAᴴ‖."""
        step = self.step or (self.alpha / self.mu if self.alpha and self.mu else None)
        if step and self.has_fixed_step and step * problem.curvature >= 2 * (1 - 1e-12):
            raise InputError(
                f"step {step:g} is unstable: it must be below 2/‖AAᴴ‖ = {2 / problem.curvature:.6g}; "
                "lower it (it is alpha/mu if you gave those), or leave it out"
            )
        return step or _DEFAULT_STEP / problem.curvature

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        """Iterate until the residual meets the tolerance or the noise level, as the papers do.

        That leaves no certificate if α was only guessed, or if the method moved v off Aᴴy. The refinement
        then goes on to a dual solution. Its products count; its iterations are not the method's, and do not.
        """
        problem = within_range(problem)
        # With α left open, the quadratic term is only a device, and is best centred on the start.
        dual = Dual(
            problem, problem.alpha or default_alpha(problem), None if problem.alpha else problem.start
        )
        point, status = self._follow(dual, monitor)
        if status is not Status.FITTED or not self.refine:
            return Solution(point.x, point.y, status)
        v = problem.A.backward(point.y)
        residual = point.residual if problem.data_term is None else problem.b - problem.A.forward(point.x)
        if assess(problem, point.x, point.y, v, residual).holds:
            return Solution(point.x, point.y)
        if problem.alpha is None:
            dual = Dual(problem, dual.alpha, point.x)
        final = proximal_point(dual, dual.at(point.y, v), self.refinement(problem), Monitor(problem))
        if certify(problem, point.x, final.y).holds:
            return Solution(point.x, final.y)
        note = "The method's last iterate was not optimal, and was refined."
        return final._replace(note=note, algorithm=f"{self.title}, refined by proximal point steps")

    def _follow(self, dual: Dual, monitor: Monitor) -> tuple[Point, Status]:
        problem, start = dual.problem, dual.origin()
        monitor.allow(problem.affordable(_DEFAULT_LIMIT))
        if problem.noise_std and problem.is_fitted(start.residual):
            return start, Status.NOISE_LEVEL
        point = start
        for point in self.iterate(dual, start):
            misfit = problem.misfit(point.residual)
            limit = monitor.step(point.x, misfit)
            if problem.is_fitted(point.residual) if problem.noise_std else misfit <= problem.tol:
                return point, Status.NOISE_LEVEL if problem.noise_std else Status.FITTED
            if limit is not None:
                return point, limit
        return point, Status.STALLED


@dataclass(frozen=True)
class SmoothableMethod(DualMethod):
    """A dual method that can take Huber's function of width `smoothing` in place of the absolute value."""

    smoothing: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self, positive=["smoothing"])

    def pose(self, problem: Problem) -> Problem:
        if self.smoothing:
            if not problem.traits.shrinks_entries or problem.traits.nonnegative:
                raise InputError("smoothing applies to the ℓ1 norm of signed or complex x; leave it out here")
            problem = replace(problem, regularizer=Smoothed(problem.regularizer, self.smoothing))
        return super().pose(problem)
