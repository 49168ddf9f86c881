"""The posterior mean of x, by vector approximate message passing (Rangan, Schniter, Fletcher 2019).

A linear estimate from the measurements and an entrywise denoiser take turns. Each passes on only what it has
added, so that the other sees x plus noise that is nearly white. That holds for random matrices. On
others the estimate can fit b and still be far off, so the caller is told when it needs a second opinion.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.gram import Gram, gram
from bregflow.solvers.core.matrix import Matrix, inner, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Status
from bregflow.solvers.noise.prior import Posterior, denoise

_STEPS = 100
# The fraction of each new message that is kept. It falls whenever the steps grow.
_DAMPING = 0.8
_MOST_DAMPING = 0.2
# The iteration has settled when a step changes x by this fraction of its expected squared error.
_SETTLED = 1e-3
# Small matrices can leave it circling in larger steps than this. The centre of the circle is then used.
_CIRCLING = 0.1
# The smallest entries are set to zero for as long as that adds no more than this fraction to the squared
# error.
_PRUNING_COST = 0.01
# Columns tried for coherence, and the fraction of a spike that a neighbour may take.
_PROBES = 6
_COHERENT = 0.45
# So many entries, down to this fraction of the largest, are tried for a column at this cosine that is longer
# by this factor. Between columns of one length, sharing is better than BPDN's choice.
_LARGEST, _LARGE, _COPY, _LONGER = 16, 0.1, 0.999, 1.2
# The largest of n Gaussians is about √(2·ln n) deviations. Random matrices stay within this many more.
_RANDOM_EXCESS = 1.3
# Unknowns per measurement, up to which an estimate is sparse.
_SPARSE_FREEDOM = 0.25
# With this many unknowns per measurement, and this relative squared error, the prior does much of the work.
_STRAINED_FREEDOM = 0.5
_STRAINED_ERROR = 0.02
_STRAINED_WEIGHT = 0.6
# The weight of an estimate that has not settled, or does not explain b.
_DOUBTFUL_WEIGHT = 0.25
# A message divides by the Onsager coefficient and by one minus it.
_ONSAGER_RANGE = (1e-9, 1 - 1e-3)

Denoiser = Callable[[Array, float, bool], Posterior]
"""It takes x plus noise, the variance of that noise, and whether x ≥ 0."""


class VampEstimate(NamedTuple):
    """An estimate, and the weight that it deserves beside BPDN: 1 if it can be trusted alone."""

    x: Array
    weight: float
    status: Status = Status.NOISE_LEVEL
    on_random_matrix: bool = True
    """Whether A passed a test of randomness."""
    is_sparse: bool = True
    """Whether x uses far fewer unknowns than there are measurements, so that fitting b is evidence for it."""
    lengths: Array | float = 1.0
    """Those of the columns, where they were made equal."""


def posterior_mean(problem: Problem, monitor: Monitor) -> VampEstimate | None:
    """The estimate, or None if A does not suit the method."""
    A, scales = with_unit_columns(problem.A)
    (m, n), spectrum = A.shape, gram(A)
    if spectrum is None:
        return None
    leaks = _leaks(A, spectrum, (problem.noise_norm / problem.size) ** 2)
    largest, typical = leaks.max(axis=1), np.sqrt(np.mean(leaks**2, axis=1))
    if np.mean(largest >= max(_COHERENT, 2 * np.sqrt(np.log(n) / m))) >= 0.5:
        return None
    is_random = bool((largest <= (np.sqrt(2 * np.log(n)) + _RANDOM_EXCESS) * typical + 1e-9).all())
    late_sum, late_count, last = problem.zero(), 0, None
    for count, last in enumerate(islice(passes(problem, A, spectrum), _STEPS)):
        x = last.posterior.mean
        if monitor.step(x / scales) is Status.MAX_ITERATIONS:
            return VampEstimate(x / scales, 1.0, Status.MAX_ITERATIONS)
        if last.change <= _SETTLED:
            break
        if 2 * count >= _STEPS:
            late_sum, late_count = late_sum + x, late_count + 1
    if last is None:
        return None
    circling = last.change > _CIRCLING
    x = late_sum / late_count if circling and late_count else last.posterior.mean
    if isinstance(scales, np.ndarray) and _uses_a_shorter_copy(A, scales, x):
        return None
    fits = length(problem.b - A.forward(x)) <= problem.plausible_noise
    error = n * last.posterior.variance
    strained = last.onsager * n / m > _STRAINED_FREEDOM and error > _STRAINED_ERROR * inner(x, x)
    weight = _DOUBTFUL_WEIGHT if circling or not fits else _STRAINED_WEIGHT if strained else 1.0
    return VampEstimate(
        _pruned(x, _PRUNING_COST * error) / scales,
        weight,
        Status.NOISE_LEVEL,
        is_random,
        last.onsager * n <= _SPARSE_FREEDOM * min(m, n),
        scales,
    )


class Pass(NamedTuple):
    posterior: Posterior
    onsager: float
    """The denoiser's mean derivative: the fraction of the entries that it treats as unknowns."""
    change: float
    """The squared step against the expected squared error."""


def passes(
    problem: Problem, A: Matrix, spectrum: Gram, denoiser: Denoiser = denoise, steady: bool = False
) -> Iterator[Pass]:
    """The iteration, given the decomposition of AAᴴ. It ends only if it breaks down.

    With `steady` the damping never tightens, which is three times as quick where the error falls to zero.
    """
    noise, n = (problem.noise_std or 0.0) ** 2, A.shape[1]
    guess, guess_variance = problem.zero(), problem.size**2 / spectrum.values.sum()
    x, change, damping = guess, np.inf, _DAMPING
    while True:
        observed, observed_variance = _linear_step(
            A, spectrum, problem.b - A.forward(guess), guess, guess_variance, noise
        )
        if not 0 < observed_variance < np.inf or not np.isfinite(length(observed)):
            return
        posterior = denoiser(observed, observed_variance, problem.traits.nonnegative)
        before, change = change, length(posterior.mean - x) ** 2 / (n * posterior.variance or np.inf)
        x, onsager = posterior.mean, float(np.clip(posterior.variance / observed_variance, *_ONSAGER_RANGE))
        yield Pass(posterior, onsager, change / damping**2)
        damping = (
            max(_DAMPING * damping, _MOST_DAMPING) if before < min(change, 1) and not steady else damping
        )
        guess = damping * (x - onsager * observed) / (1 - onsager) + (1 - damping) * guess
        guess_variance = (
            damping * np.sqrt(observed_variance * onsager / (1 - onsager))
            + (1 - damping) * np.sqrt(guess_variance)
        ) ** 2


def _linear_step(
    A: Matrix, spectrum: Gram, residual: Array, guess: Array, guess_variance: float, noise: float
) -> tuple[Array, float]:
    """An unbiased estimate of x and the variance of its error, given a guess and the variance of that."""
    rotated, values = spectrum.rotate(residual), spectrum.values
    # While the prior is still wrong the denoiser underrates its error, which the residual gives away.
    surplus = inner(rotated, rotated) - noise * (len(values) + 2 * np.sqrt(2 * len(values)))
    guess_variance = max(guess_variance, surplus / values.sum())
    filters = 1 / (values + noise / guess_variance)
    seen = values @ filters / len(guess)
    # 1 − seen, without the cancellation.
    unseen = (len(guess) - len(values) + noise / guess_variance * filters.sum()) / len(guess)
    return guess + A.backward(spectrum.rotate_back(filters * rotated)) / seen, guess_variance * unseen / seen


def _leaks(A: Matrix, spectrum: Gram, relative_noise: float) -> Array:
    """For a few spikes, what the linear step puts on every other entry, against what stays on their own."""
    m, n = A.shape
    probes = np.random.default_rng(0).choice(n, min(n, _PROBES), replace=False)
    filtered = spectrum.rotate(A.columns(probes).T) / (
        spectrum.values + relative_noise * spectrum.values.sum() / m
    )
    responses = np.abs(A.backward(spectrum.rotate_back(filtered)))
    own = responses[np.arange(len(probes)), probes].copy()
    responses[np.arange(len(probes)), probes] = 0
    return np.asarray(responses / np.maximum(own, 1e-100)[:, None])


def _uses_a_shorter_copy(A: Matrix, lengths: Array, x: Array) -> bool:
    """Whether one of the largest entries is on a column that repeats a longer one, as in other units.

    Once their lengths are equal the mean shares the weight between them, and the short one magnifies it.
    """
    largest = np.argsort(-np.abs(x))[:_LARGEST]
    largest = largest[np.abs(x[largest]) >= _LARGE * np.abs(x).max()]
    cosines = np.abs(A.backward(A.columns(largest).T))
    return bool(((cosines > _COPY) & (lengths > _LONGER * lengths[largest, None])).any())


def with_unit_columns(A: Matrix) -> tuple[Matrix, Array | float]:
    """The method gives all entries one variance, which fits only columns of one length."""
    if A.orthonormal_rows or not (A := A.explicit()).dense:
        return A, 1.0
    lengths = np.where(A.column_lengths > 0, A.column_lengths, 1.0)
    return A.derived("unit columns", lambda: A.toarray() / lengths), lengths


def _pruned(x: Array, energy: float) -> Array:
    """x without its smallest entries, up to the given sum of squares."""
    order, x = np.argsort(np.abs(x)), x.copy()
    x[order[np.cumsum(np.abs(x[order]) ** 2) <= energy]] = 0
    return x
