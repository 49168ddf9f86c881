"""What `method="auto"` runs: the first row of `ALGORITHMS` that suits the problem and gives an answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bregflow.solvers.basis_pursuit import elimination
from bregflow.solvers.basis_pursuit.finishes import interior_point, pivots, proximal, written_out
from bregflow.solvers.basis_pursuit.linearized_bregman import bregman_then
from bregflow.solvers.basis_pursuit.scaling import balanced_matrix
from bregflow.solvers.basis_pursuit.starts import batch, greedy, orthogonal_amp
from bregflow.solvers.convex import (
    change_of_variables,
    dual_ascent,
    forward_backward,
    peaceman_rachford,
    primal_dual,
    zero_cost,
)
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution
from bregflow.solvers.methods.bregman.iteration import Bregman
from bregflow.solvers.methods.bregman.linearized import Linearized
from bregflow.solvers.noise.estimate import estimate

Condition = Callable[[Problem], object]
Algorithm = Callable[[Problem, Monitor], Solution | None]
"""It returns None to hand the problem on to the next row."""


class Row(NamedTuple):
    suits: Condition
    run: Algorithm
    words: str
    """For `result.algorithm`. They follow whatever the algorithm says of itself."""


def solve(problem: Problem, monitor: Monitor) -> Solution:
    """Solve any problem."""
    for suits, run, words in ALGORITHMS:
        if suits(problem) and (solution := run(problem, monitor)) is not None:
            return solution._replace(algorithm=", ".join(filter(None, [solution.algorithm, words])))
    raise AssertionError("the last row suits every problem, and always answers")


def solve_together(problems: list[Problem], monitors: list[Monitor]) -> list[Solution]:
    """Solve problems that differ only in b. Those that a start for all at once leaves go one by one."""
    found = batch.solve(problems, monitors) if problems[0].is_basis_pursuit else [None] * len(problems)
    return [found[i] or solve(problem, monitors[i]) for i, problem in enumerate(problems)]


def _nested(algorithm: Callable[[Any, Monitor, Solver], Solution | None]) -> Algorithm:
    """An algorithm that poses simpler problems, which go through the table in their turn."""
    return lambda problem, monitor: algorithm(problem, monitor, solve)


def _exact(suits: Callable[[Matrix], object]) -> Condition:
    """Basis pursuit, on a matrix that suits once it is balanced."""
    return lambda problem: problem.is_basis_pursuit and suits(balanced_matrix(problem).A)


# fmt: off
ALGORITHMS = (
    Row(change_of_variables.suits, _nested(change_of_variables.solve), "in sparse variables"),
    Row(lambda p: p.noise_std, _nested(estimate), ""),
    # Basis pursuit
    Row(greedy.suits, greedy.solve, "greedy start"),
    Row(_exact(elimination.suits), _nested(elimination.solve), "QR factorization"),
    Row(_exact(orthogonal_amp.suits), orthogonal_amp.solve, "orthogonal AMP"),
    Row(_exact(written_out.suits), _nested(written_out.solve), ""),
    Row(_exact(pivots.suits), bregman_then(pivots.finish), ""),
    Row(_exact(interior_point.suits), bregman_then(interior_point.finish), ""),
    Row(lambda p: p.is_basis_pursuit, bregman_then(proximal.finish), ""),
    # A data term of the user's own
    Row(lambda p: p.data_term and p.penalty, forward_backward.solve, "forward-backward splitting"),
    Row(lambda p: p.data_term and p.alpha, Linearized().run, Linearized.title),
    Row(lambda p: p.data_term, Bregman().run, Bregman.title),
    # Every other convex problem
    Row(zero_cost.suits, zero_cost.solve, "a fit that J does not charge for"),
    Row(lambda p: p.iterative_prox, primal_dual.solve, ""),
    Row(peaceman_rachford.suits, peaceman_rachford.solve, "Peaceman–Rachford splitting"),
    Row(dual_ascent.newton_suits, dual_ascent.solve_by_newton, "semismooth Newton on the dual"),
    Row(lambda p: True, dual_ascent.solve_by_lbfgs, "L-BFGS on the dual"),
)
# fmt: on
