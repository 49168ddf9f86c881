"""The search for a dual vector of a given support: A_Sᴴy = w·sign(x), and |Aᴴy| < w elsewhere.

L-BFGS minimises the distance from Aᴴy to that box, tightened by a margin so that the search ends strictly
inside. Where there is no such vector, the part of Aᴴy outside the box tends to a null vector h of A along
which the objective falls.

Close to the transition both come slowly. The search then seeks the widest margin that any y has, which by
duality is the least slope of the objective along a null vector, per unit of ‖h off S‖₁. Each round recentres
on the present h and takes its slope as the next margin, as in Dinkelbach's method (1967) for fractions.
"""

from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.compiled_lbfgs import CompiledLbfgs
from bregflow.solvers.basis_pursuit.optimality import duality_gap
from bregflow.solvers.basis_pursuit.support import FactoredSupport, Support, support_of
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

# The first margin, the fraction of it by which Aᴴy may stay outside the box, and the rounds before recentring
# begins.
_FIRST_MARGIN = 0.05
_CLOSENESS = 0.6
_PLAIN_ROUNDS = 2
_ROUND = 15
# The size of the centre's entries. A small one makes y converge first, and a large one h.
_CENTRE_FOR_Y = 0.07
_CENTRE_FOR_H = 0.25
# Making the guess at h an exact null vector raises its slope by about this fraction of ‖Ah‖·‖y‖.
_DRIFT = 0.5
# Bounds the error of a single-precision product, in machine epsilons of ‖aⱼ‖·‖y‖.
_PRODUCT_ERROR = 4
# A solve gives the search up after so many rounds, or once its estimate of the margin is this low.
_ROUNDS, _HOPELESS = 20, -0.02


class Finding(Enum):
    """What a round of the search suggests. Neither guess has been checked."""

    DUAL_VECTOR = auto()
    DESCENT_DIRECTION = auto()
    NOTHING = auto()


def with_dual_vector(
    problem: Problem, monitor: Monitor, support: Support, values: Array, y: Array | None
) -> Solution | None:
    """The x with these values on the support, if a search from y finds a dual vector for it."""
    x = problem.zero()
    x[support.indices] = values
    if not (problem.traits.nonnegative or problem.weights.all()):
        # A column without a weight is an equality of the dual, on the support or off it.
        support = support_of(problem.A, np.flatnonzero((x != 0) | (problem.weights == 0)))
    # Conjugate gradients pay for each digit; a factorisation gives them all.
    accuracy = min(problem.tol / 2, 1e-12 if isinstance(support, FactoredSupport) else 1.0)
    search = DualSearch(problem, monitor, support.indices, np.sign(x[support.indices]), y)
    for finding in search.findings(_ROUNDS):
        if finding is Finding.DESCENT_DIRECTION or (search.centred and search.margin < _HOPELESS):
            break
        if finding is Finding.DUAL_VECTOR and (y := search.dual_vector(support, accuracy)) is not None:
            return Solution(x, y) if duality_gap(problem, x, y) <= problem.tol / 2 else None
    return None


class DualSearch:
    def __init__(
        self, problem: Problem, monitor: Monitor, indices: Array, signs: Array, y: Array | None = None
    ) -> None:
        self.problem, self.indices = problem, indices
        self.target = problem.weights[indices] * signs
        self.lbfgs = CompiledLbfgs(problem, monitor, None if y is None else problem.A.single(y))
        self.lbfgs.v[indices] -= self.target
        self.margin = _FIRST_MARGIN
        """After a round, an estimate of the widest margin. It is negative where recovery fails."""
        self._outside_weights = problem.weights.copy()
        self._outside_weights[indices] = 0
        self.centred, self.rounds = False, 0
        self._aim(self.margin)

    def take_over(self, other: "DualSearch") -> None:
        """Start from the descent direction that the search for a similar support has reached."""
        if other.centred:
            self.margin, self.rounds, self.centred = other.margin, _PLAIN_ROUNDS, True
            self.lbfgs.shrunk[:] = other.lbfgs.shrunk

    def findings(self, rounds: int) -> Iterator[Finding]:
        """What each round suggests. The guess at y is `lbfgs.y`, and that at h is `lbfgs.shrunk`."""
        lbfgs, closeness = self.lbfgs, _CLOSENESS
        for _ in range(rounds):
            if self.rounds >= _PLAIN_ROUNDS and np.abs(lbfgs.shrunk).max() > self._goal(_CLOSENESS):
                self._recentre(lbfgs.shrunk)
            self.rounds += 1
            goal = self._goal(closeness)
            lbfgs.run(_ROUND, shrunk=goal)
            if np.abs(lbfgs.shrunk).max() <= goal:
                yield Finding.DUAL_VECTOR
                closeness /= 3
                if self.centred or closeness < 1e-3:
                    return
                continue
            slope = self.slope(lbfgs.shrunk) - float(np.vdot(lbfgs.gradient, lbfgs.y).real)
            outside = float(self._outside_weights @ np.abs(lbfgs.shrunk))
            self.margin = float(np.clip(slope / (outside or 1.0), -1.0, 0.5))
            if slope < -_DRIFT * length(lbfgs.gradient) * length(lbfgs.y):
                yield Finding.DESCENT_DIRECTION
            else:
                yield Finding.DUAL_VECTOR if self.centred and self._is_inside() else Finding.NOTHING
            if not lbfgs.monitor.remaining:
                return

    def slope(self, h: Array) -> float:
        """The objective's derivative at x along h."""
        return float(self._outside_weights @ np.abs(h) + np.vdot(self.target, h[self.indices]).real)

    def dual_vector(self, support: Support, accuracy: float) -> Array | None:
        """The present y with its equalities made exact, if its inequalities survive that."""
        problem, A = self.problem, self.problem.A
        y = support.pin(self.lbfgs.y.astype(A.dtype), self.target, accuracy)
        if y is None:
            return None
        room = self._room(A.backward(A.single(y)))
        reach = min(length(y) * A.column_energy**0.5, 100.0 * float(problem.weights.max()))
        return y if room > _PRODUCT_ERROR * np.finfo(A.single_dtype).eps * reach else None

    def _goal(self, closeness: float) -> float:
        return 0.0 if self.centred else closeness * _FIRST_MARGIN

    def _room(self, v: Array) -> float:
        room = self.problem.weights - self.problem.correlation(v)
        room[self.indices] = np.inf
        return float(room.min())

    def _is_inside(self) -> bool:
        """Whether the inequalities are likely to survive the correction that makes the equalities exact."""
        v = self.lbfgs.v - self.lbfgs.centre
        spare = max(self.problem.A.shape[0] - len(self.indices), 1)
        return bool(self._room(v) > length(v[self.indices]) / spare**0.5)

    def _recentre(self, h: Array) -> None:
        size = _CENTRE_FOR_Y if self.margin > 0 else _CENTRE_FOR_H
        self.lbfgs.set_centre(h * (size * int(np.count_nonzero(h)) ** 0.5 / (length(h) or 1.0)))
        self.centred = True
        self._aim(self.margin)

    def _aim(self, margin: float) -> None:
        self.lbfgs.aim(np.zeros_like(self.lbfgs.y), self.problem.weights * (1 - margin), pinned=self.indices)
