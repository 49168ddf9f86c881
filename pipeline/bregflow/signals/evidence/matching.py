"""The error in the real gaps, and its range, from the twins that are most like each.

A gap that falls on a heartbeat or a step has a busy fill, and errs as the twins with such a fill do. This is
matching with a bias correction: Abadie and Imbens, "Bias-corrected matching estimators for average treatment
effects" (2011).
"""

import math
from collections.abc import Sequence

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.evidence.scores import Score, decibels
from bregflow.signals.evidence.twins import STEPS_PER_OCTAVE, Gaps, Twins, beyond_twins, examine
from bregflow.signals.models.base import Fold
from bregflow.signals.survey import Survey

Interval = tuple[float, float]

# The rest were set on the tuning half of `benchmarks.calibration`.
# A factor of e in length counts as much as this power of e in activity. Gaps are matched with at least so
# many twins, and with all that are within this distance.
_LENGTH_SCALE, _NEIGHBOURS, _NEAR = 2.0, 12, 0.7
# Between a gap and its match, the error goes as this power of the activity, and at most this one of the
# length.
_ACTIVITY_POWER, _STEEPEST = 0.8, 6
# Below and above the estimate: the factor on the draws' 95% range, and the decibels by which twins differ
# from real gaps in any case.
_WIDENING, _MISMATCH_DB = np.array([1.6, 1.5]), np.array([2.0, 2.2])
# Gaps nearer to an end than any twin are given, and at worst have, so many times the error of the last twins.
_WORSE_BEYOND = (8, 40)
_DRAWS, _MOST_DRAWN = 200, 48


def estimate(
    folds: Sequence[Fold], fills: Sequence[Array], survey: Survey, missing: int
) -> tuple[Twins, Score, Interval]:
    """Over `missing` samples, from the folds as they were filled.

    Each draw for the range gives each real gap the error of one of its matches, by the Bayesian bootstrap
    (Rubin 1981). So the range is wide both if few twins were tested and if a few real gaps decide the result.
    """
    hidden, real = zip(
        *(examine(*pair, survey.mean, survey.deviation) for pair in zip(folds, fills, strict=True)),
        strict=True,
    )
    seen = sum(np.count_nonzero(fold.lost) for fold in folds)
    # With no real gap in sight, as in denoising, the twins speak for themselves.
    real, unseen = real if seen else hidden, max(1 - seen / missing, 0)
    twins, gaps, random = Twins.joined(hidden), Gaps.joined(real), np.random.default_rng(0)
    weights = gaps.weight / gaps.weight.sum()
    fold = np.repeat(np.arange(len(real)), [len(part.weight) for part in real])
    redrawn = weights * (1 + unseen**0.5 * (random.exponential(size=(_DRAWS, len(real))) - 1))[:, fold]
    keys = np.floor(STEPS_PER_OCTAVE * np.log2(gaps.length)) + 1j * np.floor(np.log2(gaps.activity) / 2)
    shares, errors = np.zeros(len(twins.weight)), np.zeros(_DRAWS)
    power = _length_power(twins)
    for alike in (keys == key for key in np.unique(keys)):
        length, activity = (
            np.average(v[alike], weights=weights[alike]) for v in (gaps.length, gaps.activity)
        )
        chances, factors = _matches(twins, length, activity, power)
        shares += weights[alike].sum() * chances * factors
        count = weights[alike].sum() * missing / (chances @ twins.size)
        errors += redrawn[:, alike].sum(axis=1) * _mean_errors(chances, factors * twins.error, count, random)
    error = float(shares @ twins.error)
    # A cautious fill has less energy than the signal, by as much as its error, and a wild one has more.
    lacking = np.clip(shares @ (twins.signal - twins.filled) / (error or 1), -1, 1)

    def signal(filled: Array, error: Array | float) -> Array:
        return np.asarray(np.maximum(filled + lacking * error, filled / 4))

    def snr_db(error: float) -> float:
        return decibels(float(signal(weights @ gaps.filled, error)), error)

    draws = list(map(decibels, signal(redrawn @ gaps.filled, errors), errors))
    spread = np.maximum((np.quantile(draws, [0.025, 0.975]) - snr_db(error)) * [-1, 1], 0)
    below, above = np.hypot(_WIDENING * spread, _MISMATCH_DB * bool(error)).tolist()
    beyond = sum(map(beyond_twins, folds, fills)) / float(gaps.weight.sum()) if seen else 0.0
    likely, worst = (error + factor * beyond for factor in _WORSE_BEYOND)
    interval = snr_db(error) - math.hypot(below, snr_db(error) - snr_db(worst)), snr_db(error) + above
    count = int(twins.size.sum())
    plain = shares @ twins.plain * (likely / error if error else 1)
    score = Score(
        count,
        count * float(signal(weights @ gaps.filled, likely)),
        count * likely,
        dict(zip(folds[0].training.baselines, (count * plain).tolist(), strict=True)),
    )
    return twins, score, interval


def _length_power(twins: Twins) -> float:
    """The twins' error grows as this power of their length. It is drawn to zero if those hardly differ."""
    x, y = np.log(twins.length), np.log(twins.error.clip(1e-300) / twins.activity**_ACTIVITY_POWER)
    x, y = x - x.mean(), y - y.mean()
    return float(np.clip(x @ y / (x @ x + 1), 0, _STEEPEST))


def _matches(twins: Twins, length: float, activity: float, power: float) -> tuple[Array, Array]:
    """Each twin's part in the estimate for such a gap, and the factor on its error."""
    longer, busier = np.log(length / twins.length), np.log(activity / twins.activity)
    distance = np.hypot(_LENGTH_SCALE * longer, busier)
    comparable = (
        np.abs(longer) <= np.abs(longer).min() + 1
    )  # few twins of a long gap are better than short ones
    reach = max(np.sort(distance[comparable])[:_NEIGHBOURS][-1], _NEAR)
    chances = twins.weight * comparable * np.exp(-((distance / reach) ** 4))
    return chances / chances.sum(), np.exp(_ACTIVITY_POWER * busier + power * longer)


def _mean_errors(chances: Array, errors: Array, count: float, random: np.random.Generator) -> Array:
    """Draws of the mean error over `count` gaps. The twins that matter least are pooled, which saves time."""
    order = np.argsort(-chances * (errors + chances @ errors))
    pools = np.minimum(np.arange(len(order)), _MOST_DRAWN)
    chance, total, square = (np.bincount(pools, v[order]) for v in (chances, chances * errors, chances**2))
    kept = square > 0
    members = chance[kept] ** 2 / square[kept]
    drawn = chance[kept] / members * random.gamma(members, size=(_DRAWS, len(members)))
    taken = random.multinomial(n := max(round(count), 1), drawn / drawn.sum(axis=1, keepdims=True))
    return np.asarray(taken @ (total[kept] / chance[kept]) / n)
