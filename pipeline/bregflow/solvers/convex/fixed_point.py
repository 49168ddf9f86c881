"""The Bregman subproblem, min μ·J(x) − ⟨shift, Ax⟩ + H(Ax), by fixed-point continuation.

The fixed-point map x ← prox(x − τ∇H) and the falling sequence of μ are FPC's (Hale, Yin and Zhang 2008).
The steps carry momentum, which changes no solution and lets a subproblem be solved well enough to certify.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.matrix import inner, length
from bregflow.solvers.core.problem import Problem

# μ falls by this factor from stage to stage, and a stage on the way is solved this loosely.
_CONTINUATION = 4.0
_LOOSE = 0.05
# A step this small against x changes only its last two bits.
_LAST_BITS = 4e-16


class Step(NamedTuple):
    """An iterate, with z = Ax."""

    x: Array
    z: Array
    violation: float = 0.0
    """How far −∇H is from μ·∂J, relative to its own size."""


def first_step(problem: Problem) -> Step:
    """The user's start, or x = 0."""
    x = problem.first_guess()
    return Step(x, problem.A.forward(x) if x.any() else np.zeros_like(problem.b))


def steps(problem: Problem, mu: float, shift: Array, start: Step) -> Iterator[Step]:
    """Forward-backward steps, with momentum that restarts when it points uphill."""
    A, rate = problem.A, 1 / problem.curvature
    x, z, _ = start
    ahead, ahead_z, age = x, z, 0
    while True:
        descent = A.backward(shift + problem.residual(ahead_z))
        last, last_z = x, z
        x = problem.regularizer.prox(ahead + rate * descent, rate * mu)
        z = A.forward(x)
        change = abs(x - ahead).max()
        at_rounding = change <= _LAST_BITS * abs(x).max()
        yield Step(x, z, 0.0 if at_rounding else change / (rate * abs(descent).max() or change))
        age = 0 if inner(ahead - x, x - last) > 0 else age + 1
        momentum = age / (age + 3)
        ahead, ahead_z = x + momentum * (x - last), z + momentum * (z - last_z)


def continued_steps(problem: Problem, mu: float, shift: Array, start: Step) -> Iterator[Step]:
    """The same from a cold start, through larger values of μ whose solutions are sparser and quicker."""
    stage = problem.dual_size(problem.first_descent) if length(problem.first_descent) else mu
    while stage > mu:
        for start in steps(problem, stage, shift, start):  # noqa: B020
            yield start._replace(violation=1.0)
            if start.violation <= _LOOSE:
                break
        stage /= _CONTINUATION
    yield from steps(problem, mu, shift, start)
