"""What a method is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution


class Parameters(NamedTuple):
    """The papers' parameters, as far as the user gave them. α is part of the problem."""

    mu: tuple[float, ...] = ()
    step: float | None = None
    inner_steps: int = 1


@dataclass(frozen=True)
class Method:
    """A way to solve, the options that it takes, and the problems that it can solve."""

    run: Callable[[Problem, Parameters, Monitor], Solution]
    takes: frozenset[str]
    solves: Callable[[Problem], bool] = lambda problem: True
