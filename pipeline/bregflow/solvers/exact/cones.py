"""The exact finish for complex problems, which are cone programmes and have no vertices to pivot between.

A primal-dual interior-point method with Nesterov–Todd scaling and Mehrotra's correction. A point of the n
cones |xⱼ| ≤ tⱼ is a 3 × n array with the rows t, Re x and Im x.
"""

import numpy as np
from scipy.linalg import cho_solve

from bregflow.arrays import Array
from bregflow.solvers.exact.task import ROUNDING, Pair, Task, norm

_STEPS = 60
# The share of the way to the boundary that a step goes.
_DAMPING = 0.98
# Below this gap the normal matrix is too ill-conditioned to form.
_CAREFUL_GAP = 1e-6
# An entry belongs at zero when its dual constraint has more than this share of room.
_SLACK = 3e-4
_MIRROR = np.array([[1.0], [-1.0], [-1.0]])


def finish_by_cones(task: Task, A: Array) -> tuple[Pair, bool]:
    """The solution, or the best pair found; and whether part of b is out of reach."""
    (m, n), free = A.shape, task.weights == 0
    # Columns without a weight cost nothing, so only what lies outside their span is a constraint.
    U, values, Vh = _ranked_svd(A[:, free], 0.0)
    rest, b = A[:, ~free] - U @ (U.conj().T @ A[:, ~free]), task.b - U @ (U.conj().T @ task.b)
    left, scales, rows = _ranked_svd(rest, norm(A) / min(m, n) ** 0.5)
    reached = left.conj().T @ b
    x, y = np.zeros(n, complex), np.zeros(m, complex)
    if norm(reached) > ROUNDING * task.size:
        x[~free], dual = _interior_point(task, rows, reached / scales, task.weights[~free])
        y = left @ (dual / scales)
    x[free] = Vh.conj().T @ (U.conj().T @ (task.b - A @ x) / values)
    return _with_zeros(task, A, Pair(x, y)), norm(b - left @ reached) > ROUNDING * task.size


def _with_zeros(task: Task, A: Array, pair: Pair) -> Pair:
    """An interior point has no exact zeros. Restore them where the result is as well certified."""
    x, y = pair
    kept = (np.abs(y.conj() @ A) >= task.weights * (1 - _SLACK)) & (np.abs(x) > _SLACK**2 * np.abs(x).max())
    sparse = np.where(kept, x, 0)
    sparse[kept] += np.linalg.lstsq(A[:, kept], task.b - A @ sparse)[0]
    return Pair(sparse, y) if task.is_optimal(Pair(sparse, y)) else pair


def _ranked_svd(A: Array, scale: float) -> tuple[Array, Array, Array]:
    U, values, Vh = np.linalg.svd(A, full_matrices=False)
    kept = values > ROUNDING * values.max(initial=scale)
    return U[:, kept], values[kept], Vh[kept]


def _point(head: Array, tail: Array) -> Array:
    return np.stack([head, tail.real, tail.imag])


def _tail(point: Array) -> Array:
    tail: Array = point[1] + 1j * point[2]
    return tail


def _determinant(point: Array) -> Array:
    radius = np.hypot(point[1], point[2])
    determinant: Array = (point[0] - radius) * (point[0] + radius)
    return determinant


def _boost(w: Array, point: Array) -> Array:
    """The hyperbolic rotation that takes (1, 0, 0) to w, applied to a point."""
    inner = (w[1:] * point[1:]).sum(axis=0)
    return np.vstack([w[0] * point[0] + inner, point[1:] + (point[0] + inner / (1 + w[0])) * w[1:]])


def _reach(point: Array, change: Array) -> float:
    """The longest step from the point that stays in the cones."""
    size = np.sqrt(_determinant(point))
    relative = _boost(_MIRROR * point / size, change) / size
    return 1 / max(float((np.hypot(relative[1], relative[2]) - relative[0]).max()), 1e-12)


class _Newton:
    """The linearised optimality conditions at one primal and dual point, for A with orthonormal rows."""

    def __init__(self, A: Array, primal: Array, dual: Array, careful: bool) -> None:
        primal_size, dual_size = np.sqrt(_determinant(primal)), np.sqrt(_determinant(dual))
        p, d = primal / primal_size, dual / dual_size
        self.A, self.w = A, (p + _MIRROR * d) / np.sqrt(2 + 2 * (p * d).sum(axis=0))
        self.stretch = np.sqrt(primal_size / dual_size)
        self.centre = self.scale(dual)
        tail = _tail(self.w)
        turned = np.ascontiguousarray((A * (self.stretch * np.exp(1j * np.angle(tail)))).T)
        rows = np.vstack([turned * np.sqrt(1 + 2 * np.abs(tail) ** 2)[:, None], 1j * turned]).view(float)
        self.factor = (
            np.linalg.qr(rows, mode="r") if careful else np.linalg.cholesky(rows.T @ rows, upper=True)
        )

    def scale(self, point: Array) -> Array:
        scaled: Array = self.stretch * _boost(self.w, point)
        return scaled

    def solve(self, wanted: Array, residual: Array) -> tuple[Array, Array, Array]:
        """Scaled primal and dual changes that sum to `wanted` and remove the residual; the change of y."""
        y, primal = np.zeros_like(residual), wanted
        for _ in range(3):  # the later passes are iterative refinement
            misfit = residual - self.A @ _tail(self.scale(primal))
            change = cho_solve((self.factor, False), misfit.view(float), check_finite=False).view(complex)
            y = y + change
            primal = primal + self.scale(_point(np.zeros(wanted.shape[1]), (change.conj() @ self.A).conj()))
        return primal, wanted - primal, y

    def step(self, residual: Array) -> tuple[Array, Array]:
        """A predictor and a corrector. Return the changes of the primal point and of y."""
        centre = self.centre
        p, d, _ = self.solve(-centre, residual)
        length = min(_reach(centre, p), _reach(centre, d), 1.0)
        goal = -np.vstack([(p * d).sum(axis=0), p[0] * d[1:] + d[0] * p[1:]])
        goal[0] += (1 - length) ** 3 * (centre**2).sum(axis=0).mean()
        head = (_MIRROR * centre * goal).sum(axis=0) / _determinant(centre)
        p, d, y = self.solve(np.vstack([head, (goal[1:] - head * centre[1:]) / centre[0]]) - centre, residual)
        length = min(_DAMPING * _reach(centre, p), _DAMPING * _reach(centre, d), 1.0)
        return length * self.scale(p), length * y


def _interior_point(task: Task, A: Array, b: Array, weights: Array) -> Pair:
    x, y = (b.conj() @ A).conj(), np.zeros_like(b)
    primal = _point(np.abs(x) + np.abs(x).max() * np.minimum(np.median(weights) / weights, 1), x)
    best, smallest = Pair(x, y), np.inf
    for _ in range(min(_STEPS, task.remaining)):
        residual = b - A @ _tail(primal)
        x = _tail(primal) + (residual.conj() @ A).conj()
        dual = _point(weights, -(y.conj() @ A).conj())
        gap = 1 - np.vdot(b, y).real / (weights @ np.abs(x))
        if not (min(_determinant(primal).min(), _determinant(dual).min()) > 0):
            break
        if gap < smallest:
            best, smallest = Pair(x, y), gap
        if gap <= task.tol / 20:
            break
        try:
            newton = _Newton(A, primal, dual, careful=gap < _CAREFUL_GAP)
        except np.linalg.LinAlgError:
            newton = _Newton(A, primal, dual, careful=True)
        change, dual_change = newton.step(residual)
        primal, y = primal + change, y + dual_change
        task.iterations += 1
        task.system.products += 16
    return best
