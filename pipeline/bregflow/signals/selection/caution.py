"""A second look at the chosen blend, on fresh folds: is it safely better than a plainer one?

A few gaps often carry the error, so a blend that is better on average can still lose to a spline, or to the
channel filled alone. It then moves only a part of the way from the plainer fill to its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from bregflow.arrays import Array
from bregflow.signals.evidence import twins
from bregflow.signals.methods import interpolation
from bregflow.signals.methods.blends import Baseline, Blend
from bregflow.signals.models.base import Fold, Measurements
from bregflow.signals.selection.candidates import typical_gap

# The shares of the way, and the fraction by which the squared error may grow in a bad case (0.1 dB).
_SHARES, _TOLERATED = np.linspace(0, 1, 11), 0.023
# A bad case is this many standard errors out, against the channel alone and against a spline. On smooth data
# the errors have heavy tails: of 460 short series, 1 left 27 more than 0.2 dB below the spline, and 2 left 4.
_BAD_LUCK_ALONE, _BAD_LUCK_SPLINE = 0.5, 2.0
# The caution against a spline fades between these values of `_roughness`. Of 1,320 smooth series, straight
# lines lost to the spline on none beyond the second.
_ROUGH = (0.5, 2.0)
# `_roughness` leaves out one known sample in so many.
_STRIDE = 4
# A spline is no contender across longer gaps.
_LONGEST_GAP = 8


@dataclass(frozen=True)
class Tried:
    blend: Blend
    fills: Sequence[Array]  # of the folds


def safest(choices: Sequence[Tried], folds: Sequence[Fold], missing: int) -> Tried:
    """The first choice must prove itself against interpolation, and each other against the one before."""

    def loss(tried: Tried) -> float:
        return float(sum(np.sum(fold.errors(x) ** 2) for fold, x in zip(folds, tried.fills, strict=True)))

    plain = {
        name: Tried(Blend.of(Baseline(name)), [fold.training.baseline(name) for fold in folds])
        for name in folds[0].training.baselines
    }
    best = min([*plain.values(), choices[0]], key=loss)
    if "cubic" in plain and typical_gap(folds) <= _LONGEST_GAP:
        roughness = min(_roughness(fold.whole) for fold in (folds[0], folds[-1]))
        bad_luck = float(np.interp(roughness, _ROUGH, (_BAD_LUCK_SPLINE, 0)))
        best = _hedged(best, plain["cubic"], folds, missing, bad_luck)
    for choice in choices[1:]:
        best = _hedged(choice, best, folds, missing, _BAD_LUCK_ALONE)
    return best


def _roughness(measured: Measurements) -> float:
    """By how many standard errors straight lines beat a spline at the known samples, left out in turn.

    Twins cannot tell: they may all miss the one heartbeat.
    """
    x, inner, leads = np.nan_to_num(measured.values), np.flatnonzero(measured.known)[2:-2], []
    for held in (inner[first::_STRIDE] for first in range(_STRIDE)):
        known = measured.known.copy()
        known[held] = False
        spline, lines = ((fill(x, known) - x)[held] for fill in (interpolation.cubic, interpolation.linear))
        leads.append(spline**2 - lines**2)
    lead = np.concatenate(leads)
    return float(lead.sum() / (linalg.norm(lead) or 1))


def _hedged(bold: Tried, plain: Tried, folds: Sequence[Fold], missing: int, bad_luck: float) -> Tried:
    """The best share s that is safe.

    With the plain errors e and the move d, the squared error grows by |d|²(s² − 2sρ), where ρ = −e·d/|d|².
    That is least at s = ρ, which the twins measure. The real gaps' ρ differs from theirs more, the fewer
    twins and real gaps make up |d|².
    """
    moves = [x - y for x, y in zip(bold.fills, plain.fills, strict=True)]
    errors = [fold.errors(x) for fold, x in zip(folds, plain.fills, strict=True)]
    steps = [fold.errors(x) - e for fold, x, e in zip(folds, bold.fills, errors, strict=True)]
    by_twin = np.concatenate([np.bincount(twins.labels(f), d**2) for f, d in zip(folds, steps, strict=True)])
    if not (size := by_twin.sum()):
        return plain
    e, d = np.concatenate(errors), np.concatenate(steps)
    doubt = np.sum((by_twin / size) ** 2) + _concentration(folds, moves, missing)
    rho = -e @ d / size
    worst = rho - bad_luck * np.sqrt(doubt * np.sum((e + d) ** 2) / size)
    safe = _SHARES[_SHARES**2 - 2 * _SHARES * worst <= _TOLERATED * (e @ e) / size]
    share = float(safe[safe >= rho].min(initial=safe.max()))
    fills = [x + share * move for x, move in zip(plain.fills, moves, strict=True)]
    return Tried(plain.blend.towards(bold.blend, share), fills)


def _concentration(folds: Sequence[Fold], moves: Sequence[Array], missing: int) -> float:
    """One over Kish's effective number of the real gaps, by the squares of their moves."""
    sizes, weights, seen = [], [], 0.0
    for fold, move in zip(folds, moves, strict=True):
        lost = fold.lost > 0
        gap = ndimage.label(lost)[0][lost] - 1
        sizes.append(np.bincount(gap, move[lost] ** 2))
        weights.append(np.bincount(gap, fold.lost[lost]) / np.bincount(gap))
        seen += fold.lost.sum()
    size, weight = np.concatenate(sizes), np.concatenate(weights)
    if not (total := weight @ size):
        return 1.0
    return min(float(weight @ (size / total) ** 2 * seen / missing), 1.0)
