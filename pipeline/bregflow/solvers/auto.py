"""What `method="auto"` runs: the first row of `ALGORITHMS` that suits the problem and gives an answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bregflow.solvers.basis_pursuit import compiled, denoising, elimination, halpern, within_tolerance
from bregflow.solvers.basis_pursuit.finishes import interior_point, pivots, proximal, written_out
from bregflow.solvers.basis_pursuit.linearized_bregman import bregman_then
from bregflow.solvers.basis_pursuit.scaling import affords_factorizing, balanced_matrix
from bregflow.solvers.basis_pursuit.starts import given, orthogonal_amp
from bregflow.solvers.convex import (
    douglas_rachford,
    dual_ascent,
    exact_fit,
    fista,
    forward_backward,
    peaceman_rachford,
    primal_dual,
    restated,
    sparse_descent,
    zero_cost,
)
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution
from bregflow.solvers.methods.bregman.iteration import Bregman
from bregflow.solvers.methods.bregman.linearized import Linearized
from bregflow.solvers.noise.estimate import estimate

# Splitting reaches this gap in a few thousand iterations.
_SPLITTING_TOLERANCE = 1e-6
_HALPERN, _NEWTON = "Peaceman–Rachford splitting with Halpern's anchor", dual_ascent.NEWTON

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
    answers = ((row.run(problem, monitor), row.words) for row in ALGORITHMS if row.suits(problem))
    solution, words = next((solution, words) for solution, words in answers if solution is not None)
    solution = solution._replace(algorithm=", ".join(filter(None, [solution.algorithm, words])))
    if problem.is_basis_pursuit and problem.precision:
        return within_tolerance.reconsidered(problem, monitor, solution, solve)
    return solution


def _nested(algorithm: Callable[[Any, Monitor, Solver], Solution | None]) -> Algorithm:
    """An algorithm that poses simpler problems, which go through the table in their turn."""
    return lambda problem, monitor: algorithm(problem, monitor, solve)


def _exact(suits: Callable[[Matrix], object]) -> Condition:
    """Basis pursuit, on a matrix that suits once it is balanced."""
    return lambda problem: problem.is_basis_pursuit and suits(balanced_matrix(problem).A)


def _factorized(suits: Callable[[Matrix], object]) -> Condition:
    """The same for an algorithm whose cost grows as m³."""
    return lambda problem: affords_factorizing(problem) and _exact(suits)(problem)


def _is_beyond_pivots(problem: Problem) -> bool:
    """Whether splitting is the better way to the digits that are asked for."""
    m, n = problem.A.shape
    return (
        problem.tol >= _SPLITTING_TOLERANCE or m * n > written_out.ENTRIES or not affords_factorizing(problem)
    )


def _is_small_real_lasso(problem: Problem) -> bool:
    return denoising.suits(problem) and dual_ascent.newton_suits(problem)


ALGORITHMS = (
    # The same problem in a better form, or an estimate that is built on others
    Row(restated.has_transform, _nested(restated.in_sparse_variables), "in sparse variables"),
    Row(restated.has_orthogonal_rows, _nested(restated.with_orthonormal_rows), ""),
    Row(lambda p: p.noise_std, _nested(estimate), ""),
    Row(given.suits, given.solve, "least squares on the support of the start"),
    # ℓ1 on a real array: a greedy start and the simplex method, or feature-sign search
    Row(compiled.suits, compiled.solve, ""),
    Row(compiled.suits_once_balanced, compiled.solve_balanced, ""),
    # Basis pursuit
    Row(_exact(elimination.suits), _nested(elimination.solve), "QR factorization"),
    Row(_exact(orthogonal_amp.suits), orthogonal_amp.solve, "orthogonal AMP"),
    Row(lambda p: _exact(orthogonal_amp.suits)(p) and _is_beyond_pivots(p), halpern.solve, _HALPERN),
    Row(_factorized(written_out.suits), _nested(written_out.solve), ""),
    Row(_factorized(pivots.suits), bregman_then(pivots.finish), ""),
    Row(_factorized(interior_point.suits), bregman_then(interior_point.finish), ""),
    Row(lambda p: p.is_basis_pursuit, bregman_then(proximal.finish), ""),
    # A data term of the user's own
    Row(lambda p: p.data_term and p.penalty, forward_backward.solve, "forward-backward splitting"),
    Row(lambda p: p.data_term and p.alpha, Linearized().run, Linearized.title),
    Row(lambda p: p.data_term, Bregman().run, Bregman.title),
    # The lasso, BPDN, and every other regularizer
    Row(zero_cost.suits, zero_cost.solve, "a fit that J does not charge for"),
    Row(lambda p: p.iterative_prox, primal_dual.solve, ""),
    Row(exact_fit.suits, _nested(exact_fit.solve), ""),
    Row(douglas_rachford.suits, douglas_rachford.solve, douglas_rachford.TITLE),
    Row(peaceman_rachford.suits, peaceman_rachford.solve, "Peaceman–Rachford splitting"),
    Row(
        lambda p: sparse_descent.suits(p) and not dual_ascent.newton_suits(p),
        sparse_descent.solve,
        "coordinate descent",
    ),
    Row(_is_small_real_lasso, dual_ascent.try_newton, _NEWTON),
    Row(_is_small_real_lasso, denoising.solve, "active-set pivots"),
    Row(restated.has_uneven_columns, _nested(restated.with_even_columns), "with even columns"),
    Row(dual_ascent.newton_suits, dual_ascent.solve_by_newton, _NEWTON),
    Row(lambda p: p.allows_residual and p.traits.is_l1 and p.A.orthonormal_rows, halpern.solve, _HALPERN),
    Row(fista.suits, fista.solve, "FISTA"),
    Row(lambda p: True, dual_ascent.solve_by_lbfgs, dual_ascent.LBFGS),
)
