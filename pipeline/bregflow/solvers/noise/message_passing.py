"""The posterior mean of x, by vector approximate message passing (Rangan, Schniter and Fletcher).

A linear estimate from the measurements and an entrywise denoiser take turns. Each passes on only what it has
added, so that the other sees x plus noise that is nearly white. That holds for incoherent matrices; for others
the estimate fails its own check, and is not used.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.gram import Gram, gram
from bregflow.solvers.matrix import Matrix, inner, length
from bregflow.solvers.monitor import Monitor
from bregflow.solvers.noise.prior import Posterior, denoise
from bregflow.solvers.problem import Problem
from bregflow.solvers.result import Status

_STEPS = 100
_DAMPING = 0.8
# The iteration has settled when a step changes x by this share of its expected squared error.
_SETTLED = 1e-3
# Finite matrices can leave it circling; within this share, the circle's centre is as good.
_CIRCLING = 0.1
# The smallest entries are set to zero for as long as that adds no more than this share to the squared error.
_PRUNING_COST = 0.01
# The residual may exceed the noise by this many standard deviations of its length.
_RESIDUAL_DEVIATIONS = 3.0
# Columns tried for coherence, and the share of a spike that a neighbour may take.
_PROBES = 6
_COHERENT = 0.45
_TINY = 1e-9


def posterior_mean(problem: Problem, monitor: Monitor, nonnegative: bool) -> tuple[Array, Status] | None:
    """The estimate, or None if A does not suit the method."""
    A, scales = _with_unit_columns(problem.A)
    if (spectrum := gram(A)) is None:
        return None
    noise, n = (problem.noise_std or 0.0) ** 2, A.shape[1]
    guess, doubt = problem.zero(), problem.size**2 / spectrum.values.sum()
    if _is_coherent(A, spectrum, noise / doubt):
        return None
    x, change, share = guess, np.inf, _DAMPING
    for _ in range(_STEPS):
        observed, blur = _linear_step(A, spectrum, problem.b - A.forward(guess), guess, doubt, noise)
        if not 0 < blur < np.inf or not np.isfinite(length(observed)):
            return None
        posterior = denoise(observed, blur, nonnegative)
        last, change = change, length(posterior.mean - x) ** 2 / (n * posterior.variance or np.inf)
        x = posterior.mean
        misfit = length(problem.b - A.forward(x)) / problem.size if monitor.watched else 0.0
        if monitor.step(x / scales, misfit, np.iinfo(int).max) is Status.MAX_ITERATIONS:
            return x / scales, Status.MAX_ITERATIONS
        if change <= _SETTLED * share**2:
            break
        share = max(0.8 * share, 0.2) if change > last and last < 1 else share
        trust = min(max(posterior.variance / blur, _TINY), 1 - 1e-3)
        guess = share * (x - trust * observed) / (1 - trust) + (1 - share) * guess
        doubt = (share * np.sqrt(blur * trust / (1 - trust)) + (1 - share) * np.sqrt(doubt)) ** 2
    allowed = problem.noise_norm * (1 + _RESIDUAL_DEVIATIONS / np.sqrt(2 * len(problem.b)))
    if not (change <= _CIRCLING * share**2 and length(problem.b - A.forward(x)) <= allowed):
        return None
    return _pruned(posterior) / scales, Status.NOISE_LEVEL


def _linear_step(
    A: Matrix, spectrum: Gram, residual: Array, guess: Array, doubt: float, noise: float
) -> tuple[Array, float]:
    """An unbiased estimate of x, and the variance of its error, given a guess with error variance `doubt`."""
    rotated, values = spectrum.rotate(residual), spectrum.values
    # While the prior is still wrong the denoiser underrates its error, which the residual gives away.
    surplus = inner(rotated, rotated) - noise * (len(values) + 2 * np.sqrt(2 * len(values)))
    doubt = max(doubt, surplus / values.sum())
    filters = 1 / (values + noise / doubt)
    seen = values @ filters / len(guess)
    # 1 − seen, without the cancellation.
    unseen = (len(guess) - len(values) + noise / doubt * filters.sum()) / len(guess)
    return guess + A.backward(spectrum.rotate_back(filters * rotated)) / seen, doubt * unseen / seen


def _is_coherent(A: Matrix, spectrum: Gram, ridge: float) -> bool:
    """Whether the linear step spreads a typical spike onto a neighbour, far more than a random matrix would."""
    m, n = A.shape
    probes = np.random.default_rng(0).choice(n, min(n, _PROBES), replace=False)
    filtered = spectrum.rotate(A.columns(probes).T) / (spectrum.values + ridge)
    responses = np.abs(A.backward(spectrum.rotate_back(filtered)))
    own = responses[np.arange(len(probes)), probes].copy()
    responses[np.arange(len(probes)), probes] = 0
    limit = max(_COHERENT, 2 * np.sqrt(np.log(n) / m))
    return bool(np.mean(responses.max(axis=1) >= limit * own) >= 0.5)


def _with_unit_columns(A: Matrix) -> tuple[Matrix, Array | float]:
    """The method gives all entries one variance, which fits only columns of one length."""
    if A.orthonormal_rows or not (A := A.explicit()).dense:
        return A, 1.0
    lengths = np.linalg.norm(A.toarray(), axis=0)
    lengths[lengths == 0] = 1
    return A.derived("unit columns", lambda: A.toarray() / lengths), lengths


def _pruned(posterior: Posterior) -> Array:
    x = posterior.mean.copy()
    order = np.argsort(np.abs(x))
    x[order[np.cumsum(np.abs(x[order]) ** 2) <= _PRUNING_COST * len(x) * posterior.variance]] = 0
    return x
