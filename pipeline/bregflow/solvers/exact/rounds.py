"""Linearized Bregman iteration with a moving α."""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.ascent import Ascent
from bregflow.solvers.exact.task import Pair, Task, norm

# The first α, in units of an estimate of ‖x‖∞. A small α finds the support soonest; a large one is exact.
_FIRST_ALPHA = 1.8
# Rounds that bring the iteration near the optimal vertex: their number and iterations per row.
_APPROACH_ROUNDS = 3
_APPROACH_SHARE = 0.1
# Where b is out of reach, y runs off. Beyond this multiple of its natural size it is no use as a start.
_RUNAWAY = 1e4


class Bregman:
    """The iteration in rounds, between which α is raised and the quadratic term is recentred."""

    def __init__(self, task: Task, y: Array | None = None, alpha: float | None = None) -> None:
        self.task, system = task, task.system
        if alpha is None:
            largest = float(np.abs(system.adjoint(system.rough(task.b))).max())
            alpha = _FIRST_ALPHA * (largest or 1.0) / system.column_energy
        self.alpha = alpha
        self.ascent = Ascent(task, y)
        self.ascent.aim(task.b / alpha, task.weights)

    @property
    def pair(self) -> Pair:
        dtype = self.task.system.dtype
        return Pair(self.alpha * self.ascent.excess.astype(dtype), self.ascent.y.astype(dtype))

    def run(self, iterations: int, residual: float) -> int:
        task, ascent = self.task, self.ascent
        taken = ascent.run(iterations, gradient=residual * norm(ascent.pull))
        if task.watch is not None:
            task.report(self.pair.x, self.alpha * norm(ascent.gradient))
        return taken

    def has_run_off(self) -> bool:
        return not norm(self.ascent.y) * self.task.system.column_energy**0.5 < _RUNAWAY * norm(
            self.task.weights
        )

    def move_on(self, factor: float) -> None:
        """Multiply α, and centre the quadratic term on the present x. Such steps are exact for any α."""
        self.alpha *= factor
        self.ascent.recentre(self.ascent.excess / factor)
        self.ascent.aim(self.task.b / self.alpha, self.task.weights)


def approach_vertex(task: Task, bregman: Bregman) -> Pair:
    """A start for pivots. An iteration is much cheaper than a pivot, and saves about one."""
    m, n = task.system.shape
    for _ in range(_APPROACH_ROUNDS):
        bregman.move_on(1.0)
        bregman.run(int(_APPROACH_SHARE * m) + 5, 1e-4)
    return Pair(np.zeros(n), np.zeros(m)) if bregman.has_run_off() else bregman.pair
