"""`auto`: the best solver for the problem at hand."""

from dataclasses import replace

from bregflow.solvers.auto import compiled
from bregflow.solvers.dual.function import Dual, default_alpha
from bregflow.solvers.dual.recentring import recentre
from bregflow.solvers.matrix import length
from bregflow.solvers.methods import nesterov
from bregflow.solvers.methods.base import Method, Parameters
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Solution, Status


def _run(problem: Problem, parameters: Parameters, monitor: Monitor) -> Solution:
    if compiled.suits(problem):
        return compiled.solve(problem, monitor)
    if problem.noise_std:
        ball = replace(problem, noise_std=None, radius=problem.noise_norm, tol=1e-4)
        solution = _run(ball, parameters, monitor)
        return solution._replace(status=Status.NOISE_LEVEL) if solution.status == "converged" else solution
    if problem.radius >= length(problem.b):
        return Solution(problem.zero(), 0 * problem.b, Status.CONVERGED)
    dual = Dual(problem, problem.alpha or default_alpha(problem))
    scale = 4 * problem.dual_size(problem.first_descent)
    start = dual.at(problem.b / scale, problem.first_descent / scale)
    return recentre(dual, start, nesterov.finisher(problem), monitor)


METHOD = Method(_run, frozenset({"alpha"}))
