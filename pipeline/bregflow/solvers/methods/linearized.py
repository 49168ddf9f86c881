"""Linearized Bregman iteration (Cai, Osher and Shen, "Convergence of linearized Bregman iterations").

The papers iterate v ← v + Aᴴ(b − Ax), x ← δ·shrink(v, μ). Here v is theirs divided by μ, so that it is Aᴴy
for the dual vector y of the problem with α = μδ.
"""

from collections.abc import Iterator
from functools import partial

from bregflow.errors import InputError
from bregflow.solvers.dual.function import Dual, Point
from bregflow.solvers.methods import nesterov
from bregflow.solvers.methods.ascent import DUAL_OPTIONS, ascend
from bregflow.solvers.methods.base import Method, Parameters
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution

# δ‖AAᴴ‖ as in Cai, Osher and Shen: near the limit of 2, with room for a norm that is estimated.
_DEFAULT_STEP = 1.9


def iterate(dual: Dual, point: Point, step: float) -> Iterator[Point]:
    """Gradient ascent on the dual: (1.5), or (1.12) with a smoothed regularizer."""
    A, mu = dual.problem.A, dual.alpha / step
    while True:
        point = dual.at(point.y + point.residual / mu, point.v + A.backward(point.residual) / mu)
        yield point


def iterate_with_inner_steps(dual: Dual, point: Point, step: float, count: int) -> Iterator[Point]:
    """(2.15): `count` forward-backward steps on each Bregman subproblem, from the same subgradient."""
    A, mu = dual.problem.A, dual.alpha / step
    while True:
        y, subgradient = point.y, point.v - point.x / dual.alpha
        for _ in range(count):
            v = subgradient + point.x / dual.alpha + A.backward(point.residual) / mu
            point = dual.at(y + point.residual / mu, v)
        yield point


def default_step(problem: Problem) -> float:
    """A δ that is stable."""
    return _DEFAULT_STEP / problem.curvature


def stable_step(problem: Problem, step: float | None) -> float:
    """The step to use, refused unless it is below 2/‖AAᴴ‖."""
    if step is None:
        return default_step(problem)
    if step * problem.curvature >= 2 * (1 - 1e-12):
        raise InputError(
            f"step {step:g} is unstable: it must be below 2/‖AAᴴ‖ = {2 / problem.curvature:.6g}; lower it "
            "(it is alpha/mu if you gave those), or leave it out"
        )
    return step


def _run(problem: Problem, parameters: Parameters, monitor: Monitor) -> Solution:
    step = stable_step(problem, parameters.step)
    plain = partial(iterate, step=step)
    nested = partial(iterate_with_inner_steps, step=step, count=parameters.inner_steps)
    finish = nesterov.finisher(problem) if problem.data_term is None else plain
    return ascend(problem, plain if parameters.inner_steps == 1 else nested, monitor, finish)


METHOD = Method(_run, DUAL_OPTIONS | {"step without mu", "inner_steps"})
