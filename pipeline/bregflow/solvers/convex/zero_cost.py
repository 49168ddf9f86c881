"""Fits that J does not charge for. Their dual vector is zero, which leaves an iteration without a scale."""

from itertools import islice

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.convex.fixed_point import Step, steps
from bregflow.solvers.core.matrix import inner, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# Under this multiple of the natural weight, the prox projects onto the minimizers of J.
_OVERWHELMING = 1e12
_STEPS = 1000


def suits(problem: Problem) -> bool:
    """Total variation by splitting, and any other BPDN."""
    if problem.iterative_prox and (J := problem.traits.analysis) is not None:
        return J.ignores_constants and not problem.alpha
    return bool(problem.radius)


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """Such a fit, if there is one."""
    x = _constant(problem) if problem.iterative_prox else _inside_ball(problem)
    return None if x is None else Solution(x, np.zeros_like(problem.b))


def _constant(problem: Problem) -> Array | None:
    ones = problem.zero() + 1
    z = problem.A.forward(ones)
    level = np.vdot(z, problem.b) / (inner(z, z) or 1.0)
    fits = length(problem.b - level * z) < (problem.radius or problem.tol * problem.size)
    return level * ones if fits else None


def _inside_ball(problem: Problem) -> Array | None:
    zero = np.zeros_like(problem.b)
    weight = _OVERWHELMING * problem.dual_size(problem.first_descent)
    if not problem.regularizer.prox(problem.first_descent, weight).any():
        return problem.zero() if length(problem.b) <= problem.radius else None
    for x, z, violation in islice(steps(problem, weight, zero, Step(problem.zero(), zero)), _STEPS):
        if length(problem.b - z) < problem.radius:
            return x
        if violation < problem.tol**0.5:
            break
    return None
