"""Choosing the noise level by cross-validation (Boufounos, Duarte and Baraniuk 2007)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators import Mask, Operator, Product
from bregflow.solvers.core.matrix import Matrix, length
from bregflow.solvers.core.monitor import Monitor, Solver
from bregflow.solvers.core.problem import Problem

# A tenth is held out at a time, which leaves the problem nearly as easy as it was.
_FOLDS = 10
# Folds are used until this many measurements have been held out; the error is then known to about 5%.
_ENOUGH = 200
# A lower level must predict this much better to be preferred, since too low a level hardly shows.
_GAIN = 0.97
_PATIENCE = 2
# Held-out residuals are cut off at this many medians, three deviations of Gaussian noise. A measurement that
# alone sees some column, as one sample sees a spike, cannot be predicted at any level.
_OUTLIER = 4.5
# A fold that needs more iterations than this is fitting noise.
_ITERATIONS = 2000


class _Trial(NamedTuple):
    """The root-mean-square residuals that one level gives."""

    level: float
    held_out: float
    fitted: float


def choose_noise_std(problem: Problem, solver: Solver) -> float | None:
    """The level whose estimate best predicts measurements that it has not seen; None if b has no noise."""
    m = len(problem.b)
    if m < _FOLDS:
        raise InputError(
            f'noise_std="auto" needs {_FOLDS} measurements or more, not {m}; give it as a number'
        )
    if not problem.b.any():
        return None
    fold_of = np.random.default_rng(0).permutation(m) % _FOLDS
    count = min(_FOLDS, int(np.ceil(_ENOUGH * _FOLDS / m)))
    folds = [(_rows(problem.A, fold_of != fold, fold), fold_of == fold) for fold in range(count)]

    typical = problem.size / np.sqrt(m)
    best = last = _try(problem, solver, folds, typical)
    misses = 0
    while misses < _PATIENCE and not problem.out_of_time:
        # The noise is no larger than the error in predicting it.
        level = min(last.level / 2, last.held_out)
        if level <= problem.tol * typical:
            return None if best.held_out <= problem.tol**0.5 * typical else _refined(best, m)
        last = _try(problem, solver, folds, level)
        best, misses = (last, 0) if last.held_out < _GAIN * best.held_out else (best, misses + 1)
    for level in (best.level * 2**0.5, best.level / 2**0.5):
        trial = _try(problem, solver, folds, level)
        best = trial if trial.held_out < best.held_out * (_GAIN if level < best.level else 1) else best
    return _refined(best, m)


def _refined(trial: _Trial, m: int) -> float:
    """Fitting lowers the residual by about the factor by which it raises the held-out one.

    The level is then raised by about its own error, since one that is too low does harm and the other does
    not.
    """
    level = np.sqrt(trial.held_out * trial.fitted) if trial.fitted < trial.level else trial.level
    return float(level * (1 + m**-0.5))


def _try(problem: Problem, solver: Solver, folds: list[tuple[Matrix, Array]], level: float) -> _Trial:
    held_out, fitted = [], []
    for A, held in folds:
        training = replace(problem, A=A, b=problem.b[~held], noise_std=level, alpha=None, precision=0.0)
        residual = problem.b - problem.A.forward(solver(training, Monitor(training, _ITERATIONS)).x)
        held_out.append(residual[held])
        fitted.append(residual[~held])
    errors = np.abs(np.concatenate(held_out))
    errors = np.minimum(errors, _OUTLIER * max(np.median(errors), level / 2))
    return _Trial(level, _root_mean_square(errors), _root_mean_square(np.concatenate(fitted)))


def _root_mean_square(values: Array) -> float:
    return float(length(values) / len(values) ** 0.5)


def _rows(A: Matrix, kept: Array, fold: int) -> Matrix:
    raw = A.raw
    return A.derived(
        f"fold {fold}", lambda: Product(Mask(kept), raw) if isinstance(raw, Operator) else raw[kept]
    )
