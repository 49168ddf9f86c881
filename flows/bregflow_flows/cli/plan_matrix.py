"""`bregflow plan --matrix`: the answer for the user's own rows, in words."""

import sys
import time
from collections.abc import Iterator

import numpy as np

from bregflow import theory
from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.execution.threads import one_blas_thread
from bregflow.experiments import rows_needed
from bregflow.stats.intervals import wilson

# Without --trials: enough to bound the 99% point from the sample alone, unless that takes longer than this.
_TRIALS, _FEWEST_TRIALS, _SECONDS = 400, 20, 6.0
# Single precision cannot tell a cosine above this from 1.
_REPEATED = 1 - 1e-6
_PAIRS_SHOWN = 3


def _warnings(A: Array) -> Iterator[str]:
    if len(zero := np.flatnonzero(~A.any(axis=0))):
        yield f"columns of zeros: {len(zero):,}, such as {zero[0] + 1}. Their entries go unmeasured."
    pairs = sorted(rows_needed.parallel_columns(A), key=lambda pair: -pair[2])
    if repeated := [f"{i + 1} and {j + 1}" for i, j, cosine in pairs if cosine > _REPEATED]:
        yield (
            f"repeated columns, up to a factor: {len(repeated):,}, such as "
            f"{'; '.join(repeated[:_PAIRS_SHOWN])}. No number of rows tells their entries apart."
        )
    if near := [f"{i + 1} and {j + 1} (cosine {cosine:.6g})" for i, j, cosine in pairs[len(repeated) :]]:
        yield (
            f"nearly parallel columns: {len(near):,}, such as {'; '.join(near[:_PAIRS_SHOWN])}. "
            "A little noise confuses their entries."
        )


def _simulated(A: Array, k: int, domain: str, trials: int | None) -> Array:
    with one_blas_thread():
        found = rows_needed.least_rows(A, k, domain)
        sample, start = [next(found)], time.monotonic()  # The first loads the kernels.
        while len(sample) < (trials or _TRIALS):
            if not trials and len(sample) >= _FEWEST_TRIALS and time.monotonic() - start > _SECONDS:
                break
            sample.append(next(found))
    return np.array(sample, float)


def _share(sample: Array, m: int) -> str:
    lower, upper = wilson(recovered := np.count_nonzero(sample <= m), len(sample))
    return f"{recovered / len(sample):.1%} of them (95% interval {lower:.1%} to {upper:.1%})"


def _needed(sample: Array, rows: int, probability: float) -> tuple[str | None, str]:
    """The number of rows, if they are enough, and its interval."""
    estimate, extrapolated = rows_needed.rows_for(sample, probability)
    if extrapolated:  # Every signal was recovered, so nothing shows that all the rows are too few.
        estimate = min(estimate[0], rows), min(estimate[1], rows), estimate[2]
    middle, lower, upper = (f"{m:.0f}" if m <= rows else None for m in estimate)
    return middle, f"95% interval {lower} to {upper or f'over {rows}'}{', extrapolated' * extrapolated}"


def answer(
    A: Array, k: int, m: int | None, probabilities: list[float], domain: str, trials: int | None
) -> Iterator[str]:
    """The first of `probabilities` is the one that was asked for."""
    (rows, n), (wanted, *others) = A.shape, probabilities
    gaussian = {p: theory.measurements_needed(n, k, p, domain) for p in probabilities}
    if A.dtype.kind == "c" and domain != "complex":
        raise InputError("the matrix is complex; add --domain complex, or stack its real and imaginary parts")
    if m is not None and not 1 <= m <= rows:
        raise InputError(f"--m is {m}, but the matrix has {rows} rows")
    for warning in _warnings(A):
        print(f"Warning: {warning} (Columns count from 1.)", file=sys.stderr)
    sample, signals = _simulated(A, k, domain, trials), f"{domain} signals with n = {n} and k = {k}"
    needed, interval = _needed(sample, rows, wanted)
    if needed:
        yield f"m = {needed} of the {rows} rows recover {100 * wanted:.15g}% of {signals} ({interval})."
    else:
        yield f"All {rows} rows are not enough for {100 * wanted:.15g}% of {signals}."
        yield f"They recover {_share(sample, rows)}."
    yield f"A Gaussian matrix needs m = {gaussian[wanted]}."
    for p in others:
        needed, interval = _needed(sample, rows, p)
        own = f"m = {needed} ({interval})" if needed else "more rows than there are"
        yield f"Also: {p:.0%} with {own}; Gaussian, {gaussian[p]}."
    if m is not None:
        chance = theory.success_probability(n, k, m, domain)
        yield f"With m = {m}, it recovers {_share(sample, m)}; Gaussian, {chance:.1%}."
    yield f"This is basis pursuit without noise, on random rows, from {len(sample):,} simulated signals."
