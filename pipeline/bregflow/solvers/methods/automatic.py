"""`auto`: the best solver for the problem at hand."""

from bregflow.solvers.auto.convex import solve_convex
from bregflow.solvers.methods import bregman, linearized
from bregflow.solvers.methods.base import Method, Parameters
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.noise.estimate import estimate
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution


def _run(problem: Problem, parameters: Parameters, monitor: Monitor) -> Solution:
    if problem.noise_std:
        return estimate(problem, monitor)
    if problem.data_term is not None and not problem.penalty:
        return (linearized.METHOD if problem.alpha else bregman.METHOD).run(problem, parameters, monitor)
    return solve_convex(problem, monitor)


METHOD = Method(_run, frozenset({"alpha"}))
