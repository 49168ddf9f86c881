"""Semismooth Newton steps on the dual function, for ℓ1 and group norms (Li, Sun and Toh 2018).

The Hessian is λI + α·A_S·D·A_Sᴴ, where S is the support of x, D the derivative of the prox there and λ the
penalty. A step solves with the smaller of its two Gram matrices. For real ℓ1 the dual function is piecewise
quadratic, so a step from the right support is exact.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from bregflow.arrays import Array
from bregflow.solvers.convex.dual import Dual, Point
from bregflow.solvers.convex.line_search import first_guess, line_search
from bregflow.solvers.core.matrix import inner, length

_ACCURACY = 0.1
# Off the span of A_S the dual function is nearly flat. Damping in proportion to the gradient keeps a step
# from being all in those directions, and vanishes fast enough to keep convergence superlinear.
_DAMPING = 0.003
_LEAST_DAMPING = 1e-13
# Steps that change no support and shorten no gradient are chasing rounding.
_IDLE_STEPS = 20


def newton(dual: Dual, point: Point) -> Iterator[Point]:
    """Damped Newton steps with a line search."""
    caution, least, idle = _DAMPING, np.inf, 0
    while idle < _IDLE_STEPS:
        step = _direction(dual, point, caution)
        if (new := line_search(dual, point, step, 1.0, _ACCURACY)) is None or not (
            moved := length(new.y - point.y)
        ):
            return
        # A search that goes beyond the step shows that the damping was too strong.
        caution = min(_DAMPING, max(caution * (length(step) / moved) ** 2, _LEAST_DAMPING))
        same_support = np.array_equal(new.x != 0, point.x != 0)
        gained = length(new.ascent) < least or not same_support
        least, idle = (length(new.ascent), 0) if gained else (least, idle + 1)
        yield (point := new)


def _direction(dual: Dual, point: Point, caution: float) -> Array:
    problem, support = dual.problem, point.x.nonzero()[0]
    if not support.size:
        return first_guess(dual) * point.ascent
    B = _hessian_factor(dual, point, support)
    penalty = problem.radius / length(point.y) if problem.radius else problem.penalty
    typical = inner(B.ravel("K"), B.ravel("K")) / max(B.shape)
    damping = typical * max(caution * length(point.ascent) / problem.size, _LEAST_DAMPING)
    shift = max(penalty / dual.alpha, damping)
    gradient = point.ascent.view(np.float64)
    if not problem.radius:
        return _solve(B, shift, gradient[:, None])[:, 0].view(point.y.dtype) / dual.alpha
    # ‖y‖ does not bend along y: take that direction out of λI, by the Sherman–Morrison formula.
    unit = point.y.view(np.float64) / length(point.y)
    step, bent = _solve(B, shift, np.column_stack([gradient, unit])).T
    flat = (penalty / dual.alpha) * (1 - _LEAST_DAMPING)
    step = step + bent * (flat * (unit @ step) / max(1 - flat * (unit @ bent), _LEAST_DAMPING))
    return np.asarray(step).view(point.y.dtype) / dual.alpha


def _hessian_factor(dual: Dual, point: Point, support: Array) -> Array:
    """A_S·D^½ as a real matrix. A complex entry is a group of two real ones."""
    groups, columns = dual.problem.traits.labels, dual.problem.A.columns(support)
    x, shifted = point.x[support], dual.shifted(point.v)[support]
    if groups is None and x.dtype.kind != "c":
        return columns
    # D is 1 along each group of x, and across it the factor by which the prox shrank the group.
    across = np.sqrt(np.abs(x) / np.abs(shifted))
    if groups is None:
        along = columns * (x / np.abs(x))
        return _interleaved(np.concatenate([along, along * (1j * across)], axis=1))
    labels = np.unique(groups[support], return_inverse=True)[1]
    unit = x / np.sqrt(np.bincount(labels, np.abs(x) ** 2))[labels]
    members = sparse.csr_array((unit, (labels, np.arange(len(x)))))
    along = (members @ columns.T)[labels].T * (1 - across)
    factor = columns * across + along * unit.real
    if x.dtype.kind != "c":
        return np.asarray(factor)
    return _interleaved(np.concatenate([factor, columns * (1j * across) + along * unit.imag], axis=1))


def _interleaved(matrix: Array) -> Array:
    """Real and imaginary parts in alternate rows, as `view` lays out a complex vector."""
    return np.ascontiguousarray(matrix.T).view(np.float64).T


def _solve(B: Array, shift: float, right: Array) -> Array:
    """(shift·I + BBᵀ)⁻¹·right."""
    wide = B.shape[1] >= B.shape[0]
    system = B @ B.T if wide else B.T @ B
    system.flat[:: len(system) + 1] += shift
    _, solution, failed = lapack.dposv(system.T, right if wide else B.T @ right, overwrite_a=True, lower=True)
    if failed:
        return _solve(B, 100 * shift, right) if 0 < shift < np.inf else right
    return np.asarray(solution if wide else (right - B @ solution) / shift)
