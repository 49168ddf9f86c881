"""One decision for a sum of the lengths of blocks, by the conditions of Eldar and Mishali (2009).

They are those of `prover`, with a block's direction for its sign and its length for its size. Once the
support's columns are eliminated, both are about one small problem: the least norm off the support of a null
vector that lowers the norm on it by 1. Above 1 is a success, and below it a failure. Each iterate of a
splitting bounds that value from both sides, so it stops long before it has converged.
"""

from itertools import islice
from typing import Any

import numpy as np
from scipy.linalg import lstsq

from bregflow.arrays import Array
from bregflow.regularizers import L1, GroupL1
from bregflow.solvers import auto
from bregflow.solvers.convex.douglas_rachford import iterates
from bregflow.solvers.convex.projection import Projection
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.proof.prover import ACCURACY, DISCOUNT, MARGIN, MOVED, Decision, Verdict
from bregflow.solvers.proof.reduced_matrix import ReducedMatrix

# An exact solve takes about as long as this many iterations, and then takes over.
_ITERATIONS = 400
# The bounds cost about as much as an iteration.
_CHECK_EVERY = 3


class BlockProver:
    """A and x are arrays of one type. Blocks are runs of `size` entries; the first `free` cost nothing."""

    def __init__(self, A: Array, size: int, *, free: int = 0, nonnegative: bool = False) -> None:
        self.A, self.size, self.nonnegative = Matrix(A), size, nonnegative
        self.weights = 1.0 * (np.arange(A.shape[1] // size) >= free)
        self.iterations = 0

    @property
    def products(self) -> int:
        return self.A.products

    def decide(self, x: Array) -> Decision:
        lengths = np.repeat(self._norm().sizes(x), self.size)
        weights = np.repeat(self.weights, self.size)
        on, signs = (lengths > 0) | (weights == 0), weights * x / np.where(lengths > 0, lengths, 1)
        return self._by_splitting(on, signs) or self._by_solving(on, signs) or Decision(Verdict.UNDECIDED)

    def _norm(self, weights: Array | None = None) -> GroupL1:
        return GroupL1(self.size, weights, nonnegative=self.nonnegative)

    def _by_splitting(self, on: Array, signs: Array) -> Decision | None:
        (m, n), count, order = self.A.shape, int(on.sum()), np.argsort(~on, kind="stable")
        if not count <= m < n:
            return None
        try:
            reduced = ReducedMatrix(self.A.columns(order).T, count, signs[on])
        except np.linalg.LinAlgError:
            return None
        rows, J, drop = reduced.matrix[:, 1:], self._norm().for_size(n - count), reduced.fixed_length
        b = np.eye(1, len(rows), dtype=rows.dtype)[0]
        small = Problem(Matrix(rows).counted_on(self.A), b, J, ACCURACY)
        onto, h, decision = Projection(small.A, b, None), np.empty(n, rows.dtype), None
        for x, g, _, _ in islice(iterates(small, onto), 0, _ITERATIONS, _CHECK_EVERY):
            self.iterations += _CHECK_EVERY
            y = onto.y
            if y[0] and J.dual_norm(onto.w * (drop / y[0])).bound < 1:
                decision = self._success(on, signs, reduced.dual_vector(y * (drop / y[0])))
            elif J.sizes(x + g).sum() < drop:
                h[order] = reduced.null_vector(np.append(0, self._fitted(rows, b, x, x + g)))
                decision = self._failure(on, signs, h)
            if decision:
                break
        return decision

    def _fitted(self, rows: Array, b: Array, x: Array, h: Array) -> Array:
        """h made to fit b in double precision. Where signs are bound, the entries of x move in proportion."""
        if self.nonnegative:
            return np.asarray(x + x**0.5 * _shortest(rows * x**0.5, b - rows @ x))
        return np.asarray(h + (b - rows @ h) @ rows.conj())

    def _by_solving(self, on: Array, signs: Array) -> Decision | None:
        """Solve with the other blocks a little cheaper, which leaves only a strict optimum in place."""
        A, weights = self.A.toarray(), self.weights * (1 - DISCOUNT * ~on[:: self.size])
        J = L1(weights, self.nonnegative) if self.size == 1 else self._norm(weights).for_size(len(on))
        problem = Problem(self.A, A @ signs, J, DISCOUNT / 100)
        if not problem.b.any():
            return self._failure(on, signs, -signs)
        x, y = auto.solve(problem, monitor := Monitor(problem))[:2]
        self.iterations += monitor.iterations
        if length(h := x - signs) > MOVED:
            freedom = np.where(on, 1.0, np.abs(h) ** 0.5)
            return self._failure(on, signs, h - freedom * _shortest(A * freedom, A @ h))
        if np.linalg.matrix_rank(columns := A[:, on]) < on.sum():
            return None
        return self._success(on, signs, y + _shortest(columns.conj().T, signs[on] - y @ columns.conj()))

    def _success(self, on: Array, signs: Array, y: Array) -> Decision | None:
        v = self.A.backward(y)
        holds = np.abs(v - signs)[on].max() <= ACCURACY and self._norm().dual_norm(v * ~on).bound < 1 - MARGIN
        return Decision(Verdict.SUCCESS, y) if holds else None

    def _failure(self, on: Array, signs: Array, h: Array) -> Decision | None:
        if self.nonnegative and (h[signs == 0] < 0).any():
            return None
        slope = np.vdot(signs, h).real + self._norm().value(h * ~on)
        is_null = length(self.A.forward(h)) <= ACCURACY * length(self.A.column_lengths * h)
        holds = is_null and slope < -MARGIN * np.abs(h).sum()
        return Decision(Verdict.FAILURE, h / length(h)) if holds else None


def _shortest(A: Array, b: Array) -> Any:
    return lstsq(A, b, cond=ACCURACY, check_finite=False, lapack_driver="gelsy")[0]
