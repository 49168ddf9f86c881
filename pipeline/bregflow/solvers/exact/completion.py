"""From most of a support to a sparse vector that solves Ax = b to rounding.

The Bregman iteration finds large entries quickly and stagnates on small ones. Once the large ones are fitted,
the small ones stand out in the residual. Nothing here is trusted: a dual vector must still show that the
result is optimal.
"""

from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.exact.support import Support, support_of
from bregflow.solvers.exact.systems import DenseSystem
from bregflow.solvers.exact.task import ROUNDING, Task, norm

# The relative residual of an exact fit in single precision.
ROUGH_ROUNDING = 3e-6
# In standard errors: a column enters above the first, and stays above the second.
_ENTER = 2.3
_STAY = 2.0
# A round that leaves more of the residual than this is fitting noise.
_PROGRESS = 0.6
# With more columns than this share of m, any b is nearly fitted, and sparsity shows nothing.
CROWDED = 0.8


class Fit(NamedTuple):
    support: Support
    values: Array
    residual: float


def sparse_solution(task: Task, indices: Array) -> Fit | None:
    """A solution on fewer than m columns, found from a guess at them."""
    if isinstance(task.system, DenseSystem):
        rough = _grow(task, indices, rough=True)
        if rough is None:
            return None
        indices = _significant(task, rough, ROUGH_ROUNDING)
    fit = _grow(task, indices, rough=False)
    if fit is None:
        return None
    indices = _significant(task, fit, ROUNDING)
    if 0 < len(indices) < len(fit.values):
        fit = _fit(task, indices, task.b, ROUNDING)[0]
    if fit.residual > task.tol / 4 or (task.nonnegative and (fit.values < 0).any()):
        return None
    return fit


def _fit(task: Task, indices: Array, b: Array, floor: float) -> tuple[Fit, Array]:
    support = support_of(task.system, indices, rough=floor > ROUNDING)
    values, residual = support.fit(b, floor * task.size)
    return Fit(support, values, norm(residual) / task.size), residual


def _standard_error(task: Task, residual: float, count: int) -> float:
    """Of a fitted value, if what the fit leaves were noise."""
    spare = max(task.system.shape[0] - count, 1)
    return float(residual * task.size / (spare**2 / task.system.shape[0] * task.system.column_energy) ** 0.5)


def _significant(task: Task, fit: Fit, floor: float) -> Array:
    error = _standard_error(task, max(fit.residual, floor / 3), len(fit.values))
    return fit.support.indices[np.abs(fit.values) > 2 * _STAY * error]


def _grow(task: Task, indices: Array, *, rough: bool) -> Fit | None:
    """Fit, drop the columns that do nothing, add those that the residual points to, and repeat."""
    system, m = task.system, task.system.shape[0]
    b, floor = (system.rough(task.b), ROUGH_ROUNDING) if rough else (task.b, ROUNDING)
    best = None
    while 0 < len(indices) <= CROWDED * m:
        fit, residual = _fit(task, indices, b, floor)
        if fit.residual <= floor:
            return fit
        if best is not None and not fit.residual <= _PROGRESS * best.residual:
            break
        best, indices = fit, fit.support.indices
        pressure = task.pressure(system.adjoint(system.rough(residual / fit.residual)))
        chosen = pressure > _ENTER * task.size * (system.column_energy / m) ** 0.5
        error = _standard_error(task, fit.residual, len(indices))
        chosen[indices] = task.pressure(fit.values) > _STAY * error
        indices = chosen.nonzero()[0]
    # Data rounded more coarsely than double precision has no exact sparse solution, but one within the
    # tolerance.
    return best if best is not None and best.residual <= task.tol / 4 else None
