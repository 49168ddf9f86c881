"""One decision. For a signal with support S and signs s:

- success: A_S has full column rank, and some y has A_Sᴴy = s and |Aᴴy| < 1 off S (Aᴴy < 1 for non-negative
  signals);
- failure: some h with Ah = 0 (and h ≥ 0 off S for non-negative signals) has Re⟨s, h_S⟩ + ‖h off S‖₁ < 0.

Where the minimum is tied there is neither.
"""

from dataclasses import replace
from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.dual_search import DualSearch
from bregflow.solvers.exact.engine import Settings, default_iterations, pursue
from bregflow.solvers.exact.pivots import can_pivot, finish_by_pivots
from bregflow.solvers.exact.scaling import Scaled, scaled_system
from bregflow.solvers.exact.support import IterativeSupport, Support, support_of
from bregflow.solvers.exact.task import Pair, Task, norm
from bregflow.solvers.proof.null_space import NullSpace

# The strict inequalities hold by at least this much, relative to 1 and to ‖h‖₁.
_MARGIN = 1e-9
# The equalities of a success certificate hold to this.
_ACCURACY = 1e-12
# The exact solver takes over after so many rounds, and more where its factorisations cost more.
_ROUNDS, _ROWS_PER_ROUND = 10, 20
# It takes over at once when the margin's estimate has settled, after so many rounds, at less than this.
_SETTLED, _KNIFE_EDGE = 5, 1.5e-3
# It lowers the weights off the support by this share.
_DISCOUNT = 1e-7
# A solution nearer than this to the signal is the signal.
_MOVED = 1e-4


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
        self.scaled = scaled_system(A, complex_ or np.dtype(A.dtype).kind == "c")
        system = self.scaled.system
        m, n = system.shape
        weights = np.ones(n) * weights * self.scaled.columns
        self._unit = float(weights[-1])
        self.task = Task(
            system, np.zeros(m, system.dtype), weights / self._unit, nonnegative, _ACCURACY, 2**62
        )
        self._null_space = NullSpace(system)

    @property
    def iterations(self) -> int:
        """Of all decisions so far."""
        return self.task.iterations

    @property
    def products(self) -> int:
        """Of all decisions so far."""
        return self.task.system.products

    def decide(self, support: Array, signs: Array) -> Decision:
        """`signs` are the signal's values on its support, or their signs."""
        return self.conclude(self.search(support, signs))

    def search(self, support: Array, signs: Array, near: DualSearch | None = None) -> DualSearch:
        """A search for this support, begun where the one for a similar support stands."""
        search = DualSearch(self.task, np.asarray(support), np.sign(signs), near.ascent.y if near else None)
        if near is not None:
            search.take_over(near)
        return search

    def conclude(self, search: DualSearch) -> Decision:
        """Follow the search's leads until one becomes a certificate."""
        task = self.task
        support = cache(lambda: self.independent(search.indices))
        for lead in search.leads(_ROUNDS + task.system.shape[0] // _ROWS_PER_ROUND):
            if lead and (decision := self.success(search, support(), search.ascent.y)):
                return decision
            if lead is False and (decision := self.failure(search, search.ascent.excess)):
                return decision
            # A non-negative null vector is a vertex, which iteration reaches slowly.
            slow = abs(search.margin) < _KNIFE_EDGE or (task.nonnegative and search.margin < 0)
            if slow and search.rounds >= _SETTLED and can_pivot(task.system):
                break
        h, y = self._solve_discounted(search)
        decision = self.failure(search, h) if norm(h) > _MOVED else self.success(search, support(), y)
        return decision or Decision(Verdict.UNDECIDED)

    def independent(self, indices: Array) -> Support | None:
        """These columns, unless they are dependent."""
        system = self.task.system
        support = support_of(system, indices) if len(indices) <= system.shape[0] else None
        if isinstance(support, IterativeSupport):
            # Only independent columns can meet a random target.
            target = np.random.default_rng(0).standard_normal(len(indices)).astype(system.dtype)
            return None if support.pin(np.zeros_like(self.task.b), target, 1e-9) is None else support
        return support if support is not None and np.array_equal(support.indices, indices) else None

    def success(self, search: DualSearch, support: Support | None, guess: Array) -> Decision | None:
        """The certificate nearest to a guess at y, if it is one."""
        task = self.task
        y = support.pin(guess.astype(task.system.dtype), search.target, _ACCURACY) if support else None
        if y is None:
            return None
        inside = task.pressure(task.system.adjoint(y)) <= task.weights * (1 - _MARGIN)
        inside[search.indices] = True
        return Decision(Verdict.SUCCESS, self._unit * self.scaled.rows * y) if inside.all() else None

    def failure(self, search: DualSearch, guess: Array) -> Decision | None:
        """The certificate nearest to a guess at h, if it is one."""
        task, space = self.task, self._null_space
        if task.nonnegative:
            space = NullSpace(task.system, np.sqrt(np.abs(guess) / np.abs(guess).max()))
        h = space.nearest(guess.astype(task.system.dtype))
        if h is None or (task.nonnegative and (np.delete(h, search.indices) < 0).any()):
            return None
        if not search.slope(h) < -_MARGIN * float(task.weights @ np.abs(h)):
            return None
        h = self.scaled.columns * h
        return Decision(Verdict.FAILURE, h / norm(h))

    def _solve_discounted(self, search: DualSearch) -> Pair:
        """How far the solution moves from the signal when the other columns are a little cheaper, and its
        dual vector.

        The signal stays optimal only if it is strictly so.
        """
        task, system = self.task, self.task.system
        x = np.zeros(system.shape[1], system.dtype)
        x[search.indices] = np.sign(search.target)
        b, limit = system.forward(x), default_iterations(system.shape[0])
        weights = np.where(x != 0, task.weights, task.weights * (1 - _DISCOUNT))
        if can_pivot(system) and b.any():
            discounted = replace(task, b=b, weights=weights, tol=1e-9, max_iterations=limit, iterations=0)
            h = search.ascent.excess
            start = Pair(x + 1e-3 * h / (np.abs(h).max() or 1.0), search.ascent.y.astype(float))
            (solution, y), _ = finish_by_pivots(discounted, start)
            task.iterations += discounted.iterations
        else:
            settings = Settings(weights, task.nonnegative, 1e-9, limit, None)
            solution, y, _, iterations, products = pursue(Scaled(system), b, settings)
            task.iterations += iterations
            system.products += products
        return Pair(solution - x, y)
