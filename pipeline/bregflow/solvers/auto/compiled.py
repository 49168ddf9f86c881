"""Basis pursuit on the compiled engine."""

from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import L1
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status


def suits(problem: Problem) -> bool:
    """Whether the problem is weighted ℓ1 under Ax = b, and nothing more."""
    extras = problem.alpha or problem.penalty or problem.radius or problem.noise_std or problem.data_term
    return type(problem.regularizer) is L1 and not extras


def solve(problem: Problem, monitor: Monitor) -> Solution:
    """One right-hand side."""
    from bregflow.solvers.exact import basis_pursuit  # Imports Numba, which the other methods can do without.

    spent = monitor.problem.A.products

    def watch(iteration: int, products: int, misfit: float, x: Array) -> None:
        monitor.record(monitor.iterations + iteration, spent + products, misfit, x)

    keywords = _keywords(problem, monitor) | {"watch": watch if monitor.watched else None}
    return _solution(problem, monitor, basis_pursuit(problem.A.raw, problem.b, **keywords))


def solve_many(problems: list[Problem], monitors: list[Monitor]) -> list[Solution]:
    """Problems that differ only in b, with one set-up for all."""
    from bregflow.solvers.exact import basis_pursuit_many

    B = np.array([problem.b for problem in problems]).T
    outcomes = basis_pursuit_many(problems[0].A.raw, B, **_keywords(problems[0], monitors[0]))
    return [_solution(*case) for case in zip(problems, monitors, outcomes, strict=True)]


def _keywords(problem: Problem, monitor: Monitor) -> dict[str, Any]:
    J = problem.regularizer
    assert isinstance(J, L1)
    return {
        "weights": J.weights,
        "nonnegative": J.nonnegative,
        "tol": problem.tol,
        "max_iterations": monitor.max_iterations,
    }


def _solution(problem: Problem, monitor: Monitor, outcome: Any) -> Solution:
    problem.A.count(outcome.products)
    monitor.iterations += outcome.iterations
    return Solution(outcome.x, outcome.y, Status(outcome.status))
