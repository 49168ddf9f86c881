"""How many rows of one matrix basis pursuit needs, by simulation.

A trial draws a signal and an order of the rows. Another row only shrinks the null space, so success is
monotone in their number, and the least that succeeds is found by bisection, with a proof at each step.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.special import nctdtrit, ndtri

from bregflow.arrays import Array
from bregflow.instances.instance import draw_signal
from bregflow.instances.recipe import Recipe
from bregflow.solvers.proof import Prover, Verdict, compiled
from bregflow.stats import intervals
from bregflow.theory import measurements_needed

# Columns at a cosine above this, or 18° apart, are hard to tell from one another under any noise.
PARALLEL = 0.95
# Cosines are computed for this many pairs at a time.
_PAIRS_AT_ONCE = 2**22


def _least_rows(A: Array, recipe: Recipe, guess: int) -> float:
    """Infinite if all of them are too few. A tie between minimizers is no success."""
    order, (support, values) = recipe.stream("matrix").permutation(len(A)), draw_signal(recipe)
    signs = {"nonnegative": recipe.domain == "nonnegative", "complex_": recipe.domain == "complex"}
    low, high = recipe.k - 1, len(A) + 1
    m, stride = min(max(guess, recipe.k), len(A)), math.isqrt(guess) // 2 + 1
    while high - low > 1:
        rows = np.asfortranarray(A[order[:m]])
        if (success := compiled.recovers(rows, support, values, signs["nonnegative"])) is None:
            success = Prover(rows, **signs).decide(support, values).verdict is Verdict.SUCCESS
        low, high = (low, m) if success else (m, high)
        # Away from the guess in growing strides, until the bracket is narrower than two of them.
        middle = (low + high) // 2
        m = max(high - stride, middle) if success else min(low + stride, middle)
        stride *= 2
    return high if high <= len(A) else math.inf


def least_rows(A: Array, k: int, domain: str, seed: int = 0) -> Iterator[float]:
    """For one random signal after another, the fewest rows that recover it."""
    n, found = A.shape[1], list[float]()
    guess = measurements_needed(n, k, 0.5, domain)
    for trial in count():
        found.append(_least_rows(A, Recipe(seed, "given", "signs", domain, n, len(A), k, trial), guess))
        guess = int(min(np.median(found), len(A)))
        yield found[-1]


def rows_for(sample: Array, probability: float) -> tuple[intervals.Estimate, bool]:
    """The rows that recover that share of signals, with a 95% interval, and whether this is extrapolated.

    Where the sample is too small to bound the quantile, it is taken as normal, if every trial was recovered.
    """
    ordered = np.sort(sample)
    _, lower, upper = intervals.quantile(ordered, probability)
    estimate = float(ordered[math.ceil(probability * len(ordered)) - 1])
    if not (extrapolated := bool(np.isnan(lower + upper) and len(ordered) > 1 and np.isfinite(ordered[-1]))):
        return (estimate, float(np.fmax(lower, 1)), float(np.fmin(upper, np.inf))), extrapolated
    root, z = len(ordered) ** 0.5, ndtri(probability)
    factors = np.append(z, nctdtrit(len(ordered) - 1, z * root, [0.025, 0.975]) / root)
    middle, least, most = np.ceil(ordered.mean() + factors * ordered.std(ddof=1))
    # The sample's own tail may be longer than a normal one.
    middle = max(middle, estimate) if probability > 0.5 else min(middle, estimate)
    return (middle, max(min(least, middle), 1), max(most, middle)), extrapolated


def parallel_columns(A: Array) -> list[tuple[int, int, float]]:
    """Each column that is nearly parallel to an earlier one: the nearest such, itself, and their cosine."""
    lengths = np.linalg.norm(A / np.abs(A).max(), axis=0) * np.abs(A).max()
    unit = (A / np.where(lengths, lengths, 1)).astype(np.complex64 if A.dtype.kind == "c" else np.float32)
    n, pairs = A.shape[1], []
    for start in range(0, n, step := max(1, _PAIRS_AT_ONCE // n)):
        cosines = np.tril(np.abs(unit[:, start : start + step].conj().T @ unit[:, : start + step]), start - 1)
        for place in np.flatnonzero(cosines.max(axis=1) > PARALLEL):
            pairs.append((int(cosines[place].argmax()), start + int(place), float(cosines[place].max())))
    return pairs
