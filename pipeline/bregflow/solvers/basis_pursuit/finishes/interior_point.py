"""The exact finish for complex problems, which are cone programmes and have no vertices to pivot between.

A primal-dual interior-point method with Nesterov and Todd's scaling (1997) and Mehrotra's correction (1992).
A point of the n cones |xⱼ| ≤ tⱼ is a 3 × n array with the rows t, Re x and Im x.
"""

import numpy as np
from scipy.linalg import cho_solve

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.finishes import proximal
from bregflow.solvers.basis_pursuit.linearized_bregman import LinearizedBregman
from bregflow.solvers.basis_pursuit.optimality import (
    EXACT_RESIDUAL,
    is_optimal,
    judged,
)
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

_STEPS = 60
# Proximal point steps, which are cheaper, come first: this many iterations, and one for each row.
_PROXIMAL_ITERATIONS = 1500
# The fraction of the way to the boundary that a step goes.
_DAMPING = 0.98
# Below this gap the normal matrix is too ill-conditioned to form.
_CAREFUL_GAP = 1e-6
# An entry belongs at zero when its dual constraint has more than this fraction of room.
_SLACK = 3e-4
_MIRROR = np.array([[1.0], [-1.0], [-1.0]])


def suits(A: Matrix) -> bool:
    return bool(A.dense and A.dtype.kind == "c")


def finish(problem: Problem, monitor: Monitor, start: LinearizedBregman) -> Solution:
    solution = proximal.iterate(problem, monitor, start, _PROXIMAL_ITERATIONS + len(problem.b))
    solution = judged(problem, monitor, Solution(solution.x, solution.y, algorithm="proximal point steps"))
    if solution.status is not Status.STALLED:
        return solution
    solution = _solve(problem, monitor, problem.A.toarray())
    return judged(problem, monitor, solution._replace(algorithm="an interior-point method"))


def _solve(problem: Problem, monitor: Monitor, A: Array) -> Solution:
    """The best point found. Its status is `inconsistent` if part of b is out of reach."""
    (m, n), free = A.shape, problem.weights == 0
    # Columns without a weight cost nothing, so only what lies outside their span is a constraint.
    U, values, Vh = _ranked_svd(A[:, free], 0.0)
    rest, b = A[:, ~free] - U @ (U.conj().T @ A[:, ~free]), problem.b - U @ (U.conj().T @ problem.b)
    left, scales, rows = _ranked_svd(rest, length(A) / min(m, n) ** 0.5)
    reached = left.conj().T @ b
    x, y = np.zeros(n, complex), np.zeros(m, complex)
    if length(reached) > EXACT_RESIDUAL * problem.size:
        x[~free], dual = _interior_point(problem, monitor, rows, reached / scales, problem.weights[~free])
        y = left @ (dual / scales)
    x[free] = Vh.conj().T @ (U.conj().T @ (problem.b - A @ x) / values)
    out_of_reach = length(b - left @ reached) > EXACT_RESIDUAL * problem.size
    return _with_zeros(problem, A, x, y)._replace(
        status=Status.INCONSISTENT if out_of_reach else Status.STALLED
    )


def _with_zeros(problem: Problem, A: Array, x: Array, y: Array) -> Solution:
    """An interior point has no exact zeros. Restore them where the result is as well certified."""
    kept = (np.abs(y.conj() @ A) >= problem.weights * (1 - _SLACK)) & (
        np.abs(x) > _SLACK**2 * np.abs(x).max()
    )
    sparse = np.where(kept, x, 0)
    sparse[kept] += np.linalg.lstsq(A[:, kept], problem.b - A @ sparse)[0]
    return Solution(sparse if is_optimal(problem, Solution(sparse, y)) else x, y)


def _ranked_svd(A: Array, scale: float) -> tuple[Array, Array, Array]:
    U, values, Vh = np.linalg.svd(A, full_matrices=False)
    kept = values > EXACT_RESIDUAL * values.max(initial=scale)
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
        t = min(_reach(centre, p), _reach(centre, d), 1.0)
        goal = -np.vstack([(p * d).sum(axis=0), p[0] * d[1:] + d[0] * p[1:]])
        goal[0] += (1 - t) ** 3 * (centre**2).sum(axis=0).mean()
        head = (_MIRROR * centre * goal).sum(axis=0) / _determinant(centre)
        p, d, y = self.solve(np.vstack([head, (goal[1:] - head * centre[1:]) / centre[0]]) - centre, residual)
        t = min(_DAMPING * _reach(centre, p), _DAMPING * _reach(centre, d), 1.0)
        return t * self.scale(p), t * y


def _interior_point(
    problem: Problem, monitor: Monitor, A: Array, b: Array, weights: Array
) -> tuple[Array, Array]:
    x, y = (b.conj() @ A).conj(), np.zeros_like(b)
    primal = _point(np.abs(x) + np.abs(x).max() * np.minimum(np.median(weights) / weights, 1), x)
    best, smallest = (x, y), np.inf
    for _ in range(min(_STEPS, monitor.remaining)):
        residual = b - A @ _tail(primal)
        x = _tail(primal) + (residual.conj() @ A).conj()
        dual = _point(weights, -(y.conj() @ A).conj())
        gap = 1 - np.vdot(b, y).real / (weights @ np.abs(x))
        if not (min(_determinant(primal).min(), _determinant(dual).min()) > 0):
            break
        if gap < smallest:
            best, smallest = (x, y), gap
        if gap <= problem.tol / 20:
            break
        try:
            newton = _Newton(A, primal, dual, careful=gap < _CAREFUL_GAP)
        except np.linalg.LinAlgError:
            newton = _Newton(A, primal, dual, careful=True)
        change, dual_change = newton.step(residual)
        primal, y = primal + change, y + dual_change
        monitor.iterations += 1
        problem.A.count(16)
    return best
