"""The search for a dual vector of a given support: A_Sᴴy = w·sign(x), and |Aᴴy| < w elsewhere.

L-BFGS minimises the distance from Aᴴy to that box, tightened by a margin so that the search ends strictly
inside. Where there is no such vector, the excess tends to a null vector h of A along which the objective
falls.

Close to the transition both come slowly. The search then seeks the widest margin that any y has, which by
duality is the least slope of the objective along a null vector, per unit of ‖h off S‖₁. Each round recentres
on the present h and takes its slope as the next margin, as in Dinkelbach's method for fractions.
"""

from collections.abc import Iterator

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.ascent import Ascent
from bregflow.solvers.exact.support import Support
from bregflow.solvers.exact.task import Task, norm

# The first margin, the share of it that the excess may keep, and the rounds before recentring begins.
_FIRST_MARGIN = 0.05
_CLOSENESS = 0.6
_PLAIN_ROUNDS = 2
_ROUND = 15
# The size of the centre's entries. A small one makes y converge first, and a large one h.
_CENTRE_FOR_Y = 0.07
_CENTRE_FOR_H = 0.25
# Making the excess a null vector raises its slope by about this share of ‖Ah‖·‖y‖.
_DRIFT = 0.5
# Bounds the error of a rough product, in machine epsilons of ‖aⱼ‖·‖y‖.
_PRODUCT_ERROR = 4


class DualSearch:
    def __init__(self, task: Task, indices: Array, signs: Array, y: Array | None = None) -> None:
        self.task, self.indices = task, indices
        self.target = task.weights[indices] * signs
        self.ascent = Ascent(task, None if y is None else task.system.rough(y))
        self.ascent.v[indices] -= self.target
        self.margin = _FIRST_MARGIN
        """After a round, an estimate of the widest margin. It is negative where recovery fails."""
        self._outside_weights = task.weights.copy()
        self._outside_weights[indices] = 0
        self.centred, self.rounds = False, 0
        self._aim(self.margin)

    def take_over(self, other: "DualSearch") -> None:
        """Start from the descent direction that the search for a similar support has reached."""
        if other.centred:
            self.margin, self.rounds, self.centred = other.margin, _PLAIN_ROUNDS, True
            self.ascent.excess[:] = other.ascent.excess

    def leads(self, rounds: int) -> Iterator[bool | None]:
        """After each round: True if y looks like a dual vector, False if the excess is a likely descent."""
        task, ascent = self.task, self.ascent
        closeness = _CLOSENESS
        for _ in range(rounds):
            if self.rounds >= _PLAIN_ROUNDS and np.abs(ascent.excess).max() > self._goal(_CLOSENESS):
                self._recentre(ascent.excess)
            self.rounds += 1
            goal = self._goal(closeness)
            ascent.run(_ROUND, excess=goal)
            if np.abs(ascent.excess).max() <= goal:
                yield True
                closeness /= 3
                if self.centred or closeness < 1e-3:
                    return
                continue
            slope = self.slope(ascent.excess) - float(np.vdot(ascent.gradient, ascent.y).real)
            outside = float(self._outside_weights @ np.abs(ascent.excess))
            self.margin = float(np.clip(slope / (outside or 1.0), -1.0, 0.5))
            if slope < -_DRIFT * norm(ascent.gradient) * norm(ascent.y):
                yield False
            else:
                yield (self.centred and self._is_inside()) or None
            if not task.remaining:
                return

    def slope(self, h: Array) -> float:
        """The objective's derivative at x along h."""
        return float(self._outside_weights @ np.abs(h) + np.vdot(self.target, h[self.indices]).real)

    def dual_vector(self, support: Support, accuracy: float) -> Array | None:
        """The present y with its equalities made exact, if its inequalities survive that."""
        task, system = self.task, self.task.system
        y = support.pin(self.ascent.y.astype(system.dtype), self.target, accuracy)
        if y is None:
            return None
        room = self._room(system.adjoint(system.rough(y)))
        reach = min(norm(y) * system.column_energy**0.5, 100.0 * float(task.weights.max()))
        return y if room > _PRODUCT_ERROR * np.finfo(system.rough_dtype).eps * reach else None

    def _goal(self, closeness: float) -> float:
        return 0.0 if self.centred else closeness * _FIRST_MARGIN

    def _room(self, v: Array) -> float:
        room = self.task.weights - self.task.pressure(v)
        room[self.indices] = np.inf
        return float(room.min())

    def _is_inside(self) -> bool:
        """Whether the inequalities have room for about what meeting the equalities would disturb them by."""
        v = self.ascent.v - self.ascent.centre
        spare = max(self.task.system.shape[0] - len(self.indices), 1)
        return bool(self._room(v) > norm(v[self.indices]) / spare**0.5)

    def _recentre(self, h: Array) -> None:
        size = _CENTRE_FOR_Y if self.margin > 0 else _CENTRE_FOR_H
        self.ascent.recentre(h * (size * int(np.count_nonzero(h)) ** 0.5 / (norm(h) or 1.0)))
        self.centred = True
        self._aim(self.margin)

    def _aim(self, margin: float) -> None:
        self.ascent.aim(np.zeros_like(self.ascent.y), self.task.weights * (1 - margin), pinned=self.indices)
