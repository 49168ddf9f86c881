"""The largest k at which the first k entries of one ordered signal are recovered.

If a support is recovered then so is each part of it, so success is monotone in k and a bracket can be
narrowed.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.dual_search import DualSearch, Finding
from bregflow.solvers.proof.prover import Decision, Prover, Verdict
from bregflow.solvers.proof.reduced_matrix import ReducedMatrix

# Rounds of a search that give its margin closely enough to steer by.
_STEERING_ROUNDS = 3
# In roots of the guess: how far from it the critical k mostly is, and how far below it hardly ever.
_SCATTER, _SAFETY = 0.7, 1.4
_FEWEST_SHARED = 25


class Critical(NamedTuple):
    """Every k up to `recovered` succeeds, every k from `failed` on fails, and any between are undecided.

    `recovered` is 0 where none succeeds, and `failed` is one past the signal's length where none fails. Those
    have no certificate.
    """

    recovered: int
    failed: int
    success: Array | None
    failure: Array | None


def critical_sparsity(prover: Prover, order: Array, signs: Array, guess: int | None = None) -> Critical:
    """A `guess` at the critical k makes this much quicker, and does not change its result."""
    return (guess and _on_reduced_matrix(prover, order, signs, guess)) or _bracketed(
        prover, order, signs, guess
    )


def by_bisection(decide: Callable[[int], Decision], top: int, guess: int) -> Critical:
    """The same for any decisions about 1 to `top` that are monotone."""
    ends = {0: Decision(Verdict.SUCCESS), top + 1: Decision(Verdict.FAILURE)}
    at = cache(lambda k: ends.get(k) or decide(k))

    def first(is_past: Callable[[int], bool], low: int, high: int) -> int:
        """Between two likely ends, or else beyond them."""
        places = range(top + 1)
        k = bisect_left(places, True, low, high, key=is_past)
        if k == low and is_past(low - 1):
            return bisect_left(places, True, 1, low, key=is_past)
        return k if is_past(k) else bisect_left(places, True, high, key=is_past)

    guess, reach = min(max(guess, 1), top), round(_SCATTER * guess**0.5)
    likely = max(guess - reach, 1), min(guess + reach, top)
    low = first(lambda k: at(k).verdict is not Verdict.SUCCESS, *likely)
    high = first(lambda k: at(k).verdict is Verdict.FAILURE, low, low)
    return Critical(low - 1, high, at(low - 1).certificate, at(high).certificate)


def _on_reduced_matrix(prover: Prover, order: Array, signs: Array, guess: int) -> Critical | None:
    """Search on a smaller matrix, from which the columns that every likely support holds are eliminated.

    Those are the first k, for a k well below the guess. None if they are too few to help, or fail themselves.
    """
    problem, A = prover.problem, prover.problem.A
    m, n = A.shape
    shared = min(int(guess - _SAFETY * guess**0.5), len(order) - 1, m - 1)
    if not A.dense or shared < _FEWEST_SHARED or m >= n:
        return None
    arranged = np.concatenate([order, np.setdiff1d(np.arange(n), order, assume_unique=True)])
    weights = problem.weights[arranged]
    try:
        reduced = ReducedMatrix(A.columns(arranged).T, shared, weights[:shared] * np.sign(signs[:shared]))
    except np.linalg.LinAlgError:
        return None
    small = Prover(
        reduced.matrix,
        nonnegative=problem.traits.nonnegative,
        weights=np.append(reduced.first_weight, weights[shared:]),
    )
    found = _bracketed(
        small,
        np.arange(len(order) - shared + 1),
        np.append(1, signs[shared:]),
        guess - shared + 1,
        shared - 1,
    )
    prover.monitor.iterations += small.iterations
    A.count(small.products)
    if found.success is None or found.failure is None:
        return None
    # Only certificates that hold for the whole matrix count.
    low, high = found.recovered + shared - 1, found.failed + shared - 1
    h = np.empty(n, A.dtype)
    h[arranged] = reduced.null_vector(found.failure)
    y = reduced.dual_vector(found.success)
    success = prover.success(prover.search(order[:low], signs[:low]), prover.independent(order[:low]), y)
    failure = prover.failure(prover.search(order[:high], signs[:high]), h)
    return Critical(low, high, success.certificate, failure.certificate) if success and failure else None


def _bracketed(prover: Prover, order: Array, signs: Array, guess: int | None, shared: int = 0) -> Critical:
    """Find the step from estimated margins, which are cheap, then prove its two sides."""
    count = len(order)
    searches: dict[int, DualSearch] = {}

    def search_at(k: int) -> DualSearch:
        if k not in searches:
            nearest = min(searches, key=lambda other: abs(other - k), default=None)
            searches[k] = prover.search(order[:k], signs[:k], None if nearest is None else searches[nearest])
        return searches[k]

    low, high, margins = 0, count + 1, {}
    k = min(max(guess or count // 2, 1), count)
    while high - low > 1:
        margins[k] = _estimate(search_at(k))
        low, high = (k, high) if margins[k] > 0 else (low, k)
        k = min(max(_next_sparsity(margins, low, high, k, min(k + shared, count - k + 1)), low + 1), high - 1)

    decided = {0: Decision(Verdict.SUCCESS), count + 1: Decision(Verdict.FAILURE)}

    def verdict(k: int) -> Verdict:
        if k not in decided:
            decided[k] = prover.conclude(search_at(k))
        return decided[k].verdict

    # Estimates can mislead, and ties leave a stretch undecided.
    while verdict(low) is not Verdict.SUCCESS:
        low -= 1
    high = low + 1
    while verdict(high) is not Verdict.FAILURE:
        low = high if verdict(high) is Verdict.SUCCESS else low
        high += 1
    return Critical(low, high, decided[low].certificate, decided[high].certificate)


def _estimate(search: DualSearch) -> float:
    for finding in search.findings(_STEERING_ROUNDS):
        if finding is not Finding.NOTHING:
            return max(search.margin, 1e-6) if finding is Finding.DUAL_VECTOR else search.margin
    return search.margin


def _next_sparsity(margins: dict[int, float], low: int, high: int, k: int, scale: int) -> int:
    """Where the margin should cross zero: between the bracket's ends, or else by its usual slope."""
    if low in margins and high in margins:
        fraction = margins[low] / (margins[low] - margins[high])
        return round(low + (high - low) * min(max(fraction, 0.2), 0.8))
    return round(k + len(margins) * margins[k] * scale)
