"""Linearized Bregman iteration, as L-BFGS on its dual.

Yin ("Analysis and generalizations of the linearized Bregman method", Theorem 2.1) shows that the iteration is
gradient descent on f(y) = ½‖shrink(Aᴴy)‖² − Re⟨b/α, y⟩, with x = α·shrink(Aᴴy). Keeping v = Aᴴy beside y
makes the line search free of products. The same loop with another box and no pull looks for a dual
certificate.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact import ascent_kernels as kernels
from bregflow.solvers.exact.systems import DenseSystem
from bregflow.solvers.exact.task import Task, norm

# Pairs kept by L-BFGS. Beside a dense product they cost nothing; beside a fast transform they do.
_DENSE_MEMORY = 8
_OPERATOR_MEMORY = 3
# Above this size the interpreter's time is lost in the products, and BLAS can spread those over the cores.
_COMPILED_ENTRIES = 2_000_000


def _pairs(vector: Array) -> Array:
    return vector.view(vector.real.dtype)


class Ascent:
    """The state of the iteration.

    It works in the precision of the `y` that it starts from, or roughly from zero.
    """

    def __init__(self, task: Task, y: Array | None) -> None:
        system = task.system
        m, n = system.shape
        v = np.zeros(n, system.rough_dtype) if y is None else system.adjoint(y)
        y = np.zeros(m, system.rough_dtype) if y is None else y
        self.task, self.y, self.v = task, y, v
        self._columns = None
        if isinstance(system, DenseSystem) and y.dtype == np.float32 and m * n <= _COMPILED_ENTRIES:
            self._columns = system.rough_columns
        self.excess = np.empty_like(v)
        size = _DENSE_MEMORY if isinstance(system, DenseSystem) else _OPERATOR_MEMORY
        self._memory = np.empty((size, 2, _pairs(y).size), y.real.dtype)
        self._curvatures = np.empty((size, 2))
        self._count = 0
        self.centre: Array | float = 0.0

    def aim(self, pull: Array, radii: Array, pinned: Array | None = None) -> None:
        """Set the linear term and the box.

        A change to `v` takes effect here too; `pinned` entries aim at zero.
        """
        self.pull = pull.astype(self.y.dtype)
        self.upper = radii.astype(self.y.real.dtype)
        self.lower = np.full_like(self.upper, -np.inf) if self.task.nonnegative else -self.upper
        if pinned is not None:
            self.lower[pinned] = self.upper[pinned] = 0
        v = _pairs(self.v)
        kernels.along(v, v, 0.0, self.lower, self.upper, _pairs(self.excess))
        self.gradient = self.task.system.forward(self.excess) - self.pull if norm(self.excess) else -self.pull

    def recentre(self, centre: Array) -> None:
        """Add `centre` to Aᴴy inside the excess, in place of the centre before. `aim` must follow."""
        self.v += centre - self.centre
        self.centre = centre

    def run(self, limit: int, gradient: float = 0.0, excess: float = 0.0) -> int:
        """Iterate until ‖∇f‖ ≤ `gradient` or no entry of the excess is above `excess`.

        Return the iterations taken.
        """
        task, goals = self.task, (gradient, excess)
        limit = min(limit, task.remaining)
        if self._columns is None:
            taken = self._run_on_products(goals, limit)
        else:
            state = (self.y, self.v, self.excess, self.gradient, self.pull, self.lower, self.upper)
            taken, self._count = kernels.descend_dense(
                self._columns, state, self._memory, self._curvatures, self._count, goals, limit
            )
            task.system.products += 2 * taken
        task.iterations += taken
        return taken

    def _run_on_products(self, goals: tuple[float, float], limit: int) -> int:
        system, memory, curvatures = self.task.system, self._memory, self._curvatures
        y, v, excess, gradient, pull = map(_pairs, (self.y, self.v, self.excess, self.gradient, self.pull))
        d = np.empty_like(y)
        for iteration in range(limit):
            if kernels.settled(gradient, excess, goals):
                return iteration
            kernels.direction(gradient, memory, curvatures, self._count, d)
            u = _pairs(system.adjoint(d.view(self.y.dtype)))
            t = kernels.advance(v, u, self.lower, self.upper, excess, float(pull @ d), float(gradient @ d))
            if t == 0:
                self._count = 0
                return iteration
            latest = _pairs(system.forward(self.excess)) - pull
            self._count = kernels.remember(y, d, t, gradient, latest, memory, curvatures, self._count)
        return limit
