"""Linearized Bregman iteration for the ℓ1 norm, as L-BFGS on its dual: the compiled twin of `convex.lbfgs`.

Yin (2010, "Analysis and generalizations of the linearized Bregman method", Theorem 2.1) shows that the
iteration is gradient descent on f(y) = ½‖shrink(Aᴴy)‖² − Re⟨c, y⟩, with the linear term c = b/α, and that
x = α·shrink(Aᴴy). Keeping v = Aᴴy beside y makes the line search free of products.

With c = 0, f is half the squared distance of Aᴴy from a box. `dual_search` uses that to find a dual vector.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.kernels import lbfgs as kernels
from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem

# Pairs kept by L-BFGS. Beside a dense product they cost nothing; beside a fast transform they do.
_DENSE_MEMORY = 8
_OPERATOR_MEMORY = 3
# Above this size the interpreter's time is lost in the products, and BLAS can spread those over the cores.
_COMPILED_ENTRIES = 2_000_000


def _pairs(vector: Array) -> Array:
    return vector.view(vector.real.dtype)


class CompiledLbfgs:
    """The state of the iteration.

    It works in the precision of the `y` that it starts from, or in single precision from zero. `shrunk` is
    shrink(v): the part of v outside the box.
    """

    def __init__(self, problem: Problem, monitor: Monitor, y: Array | None) -> None:
        A = problem.A
        m, n = A.shape
        v = np.zeros(n, A.single_dtype) if y is None else A.backward(y)
        y = np.zeros(m, A.single_dtype) if y is None else y
        self.problem, self.monitor, self.y, self.v = problem, monitor, y, v
        self._columns = None
        if A.dense and y.dtype == np.float32 and m * n <= _COMPILED_ENTRIES:
            self._columns = A.single_copy.columns
        self.shrunk = np.empty_like(v)
        size = _DENSE_MEMORY if A.dense else _OPERATOR_MEMORY
        self._memory = np.empty((size, 2, _pairs(y).size), y.real.dtype)
        self._curvatures = np.empty((size, 2))
        self._count = 0
        self.centre: Array | float = 0.0

    def aim(self, linear: Array, radii: Array, pinned: Array | None = None) -> None:
        """Set the linear term and the box.

        A change to `v` takes effect here too. For `pinned` entries the box is the point zero.
        """
        self.linear = linear.astype(self.y.dtype)
        self.upper = radii.astype(self.y.real.dtype)
        self.lower = np.full_like(self.upper, -np.inf) if self.problem.traits.nonnegative else -self.upper
        if pinned is not None:
            self.lower[pinned] = self.upper[pinned] = 0
        v = _pairs(self.v)
        kernels.along(v, v, 0.0, self.lower, self.upper, _pairs(self.shrunk))
        self.gradient = (
            self.problem.A.forward(self.shrunk) - self.linear if length(self.shrunk) else -self.linear
        )

    def set_centre(self, centre: Array) -> None:
        """Add `centre` to Aᴴy before it is shrunk, in place of the centre before. `aim` must follow."""
        self.v += centre - self.centre
        self.centre = centre

    def run(self, limit: int, gradient: float = 0.0, shrunk: float = 0.0) -> int:
        """Iterate until ‖∇f‖ ≤ `gradient` or no entry of shrink(v) is above `shrunk`. Return how often."""
        problem, monitor, goals = self.problem, self.monitor, (gradient, shrunk)
        limit = min(limit, monitor.remaining)
        if self._columns is None:
            taken = self._run_on_products(goals, limit)
        else:
            state = (self.y, self.v, self.shrunk, self.gradient, self.linear, self.lower, self.upper)
            taken, self._count = kernels.descend_dense(
                self._columns, state, self._memory, self._curvatures, self._count, goals, limit
            )
            problem.A.count(2 * taken)
        monitor.iterations += taken
        return taken

    def _run_on_products(self, goals: tuple[float, float], limit: int) -> int:
        A, memory, curvatures = self.problem.A, self._memory, self._curvatures
        y, v, shrunk, gradient, linear = map(
            _pairs, (self.y, self.v, self.shrunk, self.gradient, self.linear)
        )
        d = np.empty_like(y)
        for iteration in range(limit):
            if kernels.settled(gradient, shrunk, goals) or not self.monitor.remaining:
                return iteration
            kernels.direction(gradient, memory, curvatures, self._count, d)
            u = _pairs(A.backward(d.view(self.y.dtype)))
            t = kernels.advance(v, u, self.lower, self.upper, shrunk, float(linear @ d), float(gradient @ d))
            if t == 0:
                self._count = 0
                return iteration
            latest = _pairs(A.forward(self.shrunk)) - linear
            self._count = kernels.remember(y, d, t, gradient, latest, memory, curvatures, self._count)
        return limit
