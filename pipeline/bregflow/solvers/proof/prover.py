"""One decision, by the conditions of Fuchs (2004). For a signal with support S and signs s:

- success: A_S has full column rank, and some y has A_Sᴴy = s and |Aᴴy| < 1 off S (Aᴴy < 1 for non-negative
  signals);
- failure: some h with Ah = 0 (and h ≥ 0 off S for non-negative signals) has Re⟨s, h_S⟩ + ‖h off S‖₁ < 0.

Where the minimum is tied there is neither.
"""

from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bregflow.arrays import Array
from bregflow.operators import as_operator
from bregflow.regularizers import L1
from bregflow.solvers import auto
from bregflow.solvers.basis_pursuit.dual_search import DualSearch, Finding
from bregflow.solvers.basis_pursuit.finishes import pivots
from bregflow.solvers.basis_pursuit.scaling import balanced_matrix, default_iterations, taken_as_balanced
from bregflow.solvers.basis_pursuit.support import IterativeSupport, Support, support_of
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution
from bregflow.solvers.proof.null_space import NullSpace

# The strict inequalities hold by at least this much, relative to 1 and to ‖h‖₁.
MARGIN = 1e-9
# The equalities of a success certificate hold to this.
ACCURACY = 1e-12
# The exact solver takes over after so many rounds, and more where its factorisations cost more.
_ROUNDS, _ROWS_PER_ROUND = 10, 20
# It takes over at once when the margin's estimate has settled, after so many rounds, at less than this.
_SETTLED, _KNIFE_EDGE = 5, 1.5e-3
# It lowers the weights off the support by this fraction.
DISCOUNT = 1e-7
# A solution nearer than this to the signal is the signal.
MOVED = 1e-4


class Verdict(StrEnum):
    SUCCESS = "success"
    FAILURE = "failure"
    UNDECIDED = "undecided"


class Decision(NamedTuple):
    verdict: Verdict
    certificate: Array | None = None
    """y for a success, h for a failure."""


class Prover:
    """Decides many supports of one matrix. With a complex A, or `complex_`, the unknowns are complex."""

    def __init__(
        self, A: Any, *, nonnegative: bool = False, complex_: bool = False, weights: Array | float = 1.0
    ) -> None:
        given = Matrix(A if isinstance(A, np.ndarray) or sparse.issparse(A) else as_operator(A))
        zero = np.zeros(A.shape[0], complex if complex_ else given.dtype)
        self._balanced = balanced_matrix(Problem(given, zero, L1(), ACCURACY))
        weights = np.ones(A.shape[1]) * weights * self._balanced.columns
        self._unit, self._given = float(weights[-1]), given
        J = L1(weights / self._unit, nonnegative)
        self.problem = Problem(taken_as_balanced(self._balanced.A), zero, J, ACCURACY)
        self.monitor = Monitor(self.problem)
        self._null_space = NullSpace(self.problem.A)

    @property
    def iterations(self) -> int:
        """Of all decisions so far."""
        return self.monitor.iterations

    @property
    def products(self) -> int:
        """Of all decisions so far."""
        return self._given.products

    def decide(self, support: Array, signs: Array) -> Decision:
        """`signs` are the signal's values on its support, or their signs."""
        return self.conclude(self.search(support, signs))

    def search(self, support: Array, signs: Array, near: DualSearch | None = None) -> DualSearch:
        """A search for this support, begun where the one for a similar support stands."""
        search = DualSearch(
            self.problem, self.monitor, np.asarray(support), np.sign(signs), near.lbfgs.y if near else None
        )
        if near is not None:
            search.take_over(near)
        return search

    def conclude(self, search: DualSearch) -> Decision:
        """Go on with the search until one of its guesses becomes a certificate."""
        problem = self.problem
        support = cache(lambda: self.independent(search.indices))
        for finding in search.findings(_ROUNDS + problem.A.shape[0] // _ROWS_PER_ROUND):
            if finding is Finding.DUAL_VECTOR and (
                decision := self.success(search, support(), search.lbfgs.y)
            ):
                return decision
            if finding is Finding.DESCENT_DIRECTION and (
                decision := self.failure(search, search.lbfgs.shrunk)
            ):
                return decision
            # A non-negative null vector is a vertex, which iteration reaches slowly.
            slow = abs(search.margin) < _KNIFE_EDGE or (problem.traits.nonnegative and search.margin < 0)
            if slow and search.rounds >= _SETTLED and pivots.suits(problem.A):
                break
        h, y = self._solve_discounted(search)
        decision = self.failure(search, h) if length(h) > MOVED else self.success(search, support(), y)
        return decision or Decision(Verdict.UNDECIDED)

    def independent(self, indices: Array) -> Support | None:
        """These columns, unless they are dependent."""
        A = self.problem.A
        support = support_of(A, indices) if len(indices) <= A.shape[0] else None
        if isinstance(support, IterativeSupport):
            # Only independent columns can meet a random target.
            target = np.random.default_rng(0).standard_normal(len(indices)).astype(A.dtype)
            return None if support.pin(np.zeros_like(self.problem.b), target, 1e-9) is None else support
        return support if support is not None and np.array_equal(support.indices, indices) else None

    def success(self, search: DualSearch, support: Support | None, guess: Array) -> Decision | None:
        """The certificate nearest to a guess at y, if it is one."""
        problem = self.problem
        y = support.pin(guess.astype(problem.A.dtype), search.target, ACCURACY) if support else None
        if y is None:
            return None
        inside = problem.correlation(problem.A.backward(y)) <= problem.weights * (1 - MARGIN)
        inside[search.indices] = True
        return Decision(Verdict.SUCCESS, self._unit * self._balanced.rows * y) if inside.all() else None

    def failure(self, search: DualSearch, guess: Array) -> Decision | None:
        """The certificate nearest to a guess at h, if it is one."""
        problem, space = self.problem, self._null_space
        if problem.traits.nonnegative:
            space = NullSpace(problem.A, np.sqrt(np.abs(guess) / np.abs(guess).max()))
        h = space.nearest(guess.astype(problem.A.dtype))
        if h is None or (problem.traits.nonnegative and (np.delete(h, search.indices) < 0).any()):
            return None
        if not search.slope(h) < -MARGIN * float(problem.weights @ np.abs(h)):
            return None
        h = self._balanced.columns * h
        return Decision(Verdict.FAILURE, h / length(h))

    def _solve_discounted(self, search: DualSearch) -> tuple[Array, Array]:
        """Solve with the other columns a little cheaper. Return how far x is from the signal, and y.

        The signal stays optimal only if it is strictly so.
        """
        problem, x = self.problem, self.problem.zero()
        x[search.indices] = np.sign(search.target)
        weights = np.where(x != 0, problem.weights, problem.weights * (1 - DISCOUNT))
        discounted = Problem(problem.A, problem.A.forward(x), L1(weights, problem.traits.nonnegative), 1e-9)
        monitor = Monitor(discounted)
        if pivots.suits(problem.A) and discounted.b.any():
            h = search.lbfgs.shrunk
            start = Solution(x + 1e-3 * h / (np.abs(h).max() or 1.0), search.lbfgs.y.astype(float))
            monitor.allow(default_iterations(problem.A))
            solution = pivots.pivot_from(discounted, monitor, start)
        else:
            solution = auto.solve(discounted, monitor)
        self.monitor.iterations += monitor.iterations
        return solution.x - x, solution.y
