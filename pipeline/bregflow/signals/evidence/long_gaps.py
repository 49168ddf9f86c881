"""Long gaps: up to which length they can be filled, and what the longer ones add to the estimated error.

They are few, so the folds seldom imitate them, and yet they can carry nearly all of the error.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bregflow.signals.evidence import estimates
from bregflow.signals.evidence.folds import FoldSampler
from bregflow.signals.evidence.scores import Score
from bregflow.signals.gaps import Gap
from bregflow.signals.methods.blends import Blend
from bregflow.signals.models.base import Fold

Interval = tuple[float, float]

# The number of folds that test a length, the fraction of their samples that is hidden, and the seed.
_GAP_FOLDS = (4, 0.1, 2)
# No gap this short is flagged: if even these fail, the estimated error says so for the whole signal.
_ALWAYS_SHORT = 2
# A gap is fillable if the fill explains this fraction of the variance around it. Silence has no variance, so
# an error that is this small beside the whole channel's deviation passes too.
_EXPLAINED, _HARMLESS = 0.5, 1e-3
# "Around" a gap is four times its length, and at least this many samples, by number of axes.
_SURROUNDINGS = {1: 256, 2: 48}
# The folds have missed the long gaps if those alone hold this many times the error that the folds show.
_MISSED = 2.0
# The error of a guess is known to about a factor of two.
_GUESS_UNCERTAINTY_DB = 3.0
# A line is fitted to at most this many samples on each side of a gap, which bounds the memory, and to no
# fewer than this in all, or it would pass too near to them.
_LONGEST_FLANK, _FEWEST_BESIDE = 2**17, 8


def longest_fillable(sampler: FoldSampler, blend: Blend, wanted: int) -> int:
    """The length up to which gaps come back, found by hiding such gaps. None above `wanted` is tried."""

    def fails(length: int) -> bool:
        folds = sampler.folds(*_GAP_FOLDS, length)
        error = sum(sampler.mapper(lambda fold: np.sum(fold.errors(blend.fill(fold.training)) ** 2), folds))
        variation = sum(_local_variation(fold, length) for fold in folds)
        harmless = sum(fold.held.sum() for fold in folds) * (_HARMLESS * sampler.survey.deviation) ** 2
        return not folds or bool(error > (1 - _EXPLAINED) * variation + harmless)

    if (longest := min(wanted, sampler.longest_gap)) <= _ALWAYS_SHORT or not fails(longest):
        return max(longest, _ALWAYS_SHORT)
    shorter = [2**power for power in range(_ALWAYS_SHORT.bit_length(), (longest - 1).bit_length())]
    return [_ALWAYS_SHORT, *shorter][bisect_left(shorter, True, key=fails)]


def _local_variation(fold: Fold, length: int) -> float:
    """The sum of squares of the held-out samples about the mean of their surroundings."""
    known, values = fold.whole.known, fold.whole.values
    cells = np.indices(known.shape) // max(4 * length, _SURROUNDINGS[known.ndim])
    cell = np.asarray(np.ravel_multi_index(tuple(cells), cells.reshape(known.ndim, -1).max(axis=1) + 1))
    means = np.bincount(cell[known], values[known]) / np.maximum(np.bincount(cell[known]), 1)
    return float(np.sum((values[fold.held] - means[cell[fold.held]]) ** 2))


def include(
    gaps: Sequence[Gap], score: Score, interval: Interval, sampler: FoldSampler, blend: Blend
) -> tuple[Score, Interval]:
    """Add these gaps' error to an estimate: measured on hidden gaps of their length, or else guessed."""
    survey, missing = sampler.survey, int(sampler.survey.missing.sum())
    guessed = [gap for gap in gaps if gap.length > sampler.longest_gap]
    tested = [gap for gap in gaps if gap.length <= sampler.longest_gap]
    untested = min(sum(gap.size for gap in guessed), missing)
    if tested and untested < missing:
        sizes = [gap.size for gap in tested]
        folds = sampler.folds(*_GAP_FOLDS, round(np.average([gap.length for gap in tested], weights=sizes)))
        found = sum(sampler.mapper(lambda fold: estimates.score(fold, blend, survey.mean), folds), Score())
        fraction = min(sum(sizes) / (missing - untested), 1.0)
        if found.count and fraction * found.rmse**2 > _MISSED * score.rmse**2:
            score, interval = _mixed(score, interval, found, fraction)
    if not untested:
        return score, interval
    errors = [_error_of_guess(gap, sampler) for gap in guessed]
    error = float(np.average(errors, weights=[gap.size for gap in guessed]))
    guess = Score(1, survey.deviation**2, error, dict.fromkeys(score.plain, error))
    return _mixed(score, interval, guess, untested / missing)


def _mixed(score: Score, interval: Interval, other: Score, fraction: float) -> tuple[Score, Interval]:
    """An estimate in which this fraction of the samples fares as `other`. The range moves with the SNR."""
    own, added = score.times(1 - fraction), other.times(fraction * score.count / other.count)
    total = replace(own + added, count=score.count)
    if not total.error:
        return total, interval
    low, high = own.error * np.abs(np.subtract(interval, score.snr_db)) + added.error * _GUESS_UNCERTAINTY_DB
    return total, (total.snr_db - float(low / total.error), total.snr_db + float(high / total.error))


def _error_of_guess(gap: Gap, sampler: FoldSampler) -> float:
    """The mean square that a straight line leaves on both sides of a gap; failing that, the variance."""
    shape, reach = sampler.reader.shape[:-1], min(gap.length, _LONGEST_FLANK)
    if len(shape) > 1 or gap.effective_length(shape) > gap.length:
        return sampler.survey.deviation**2
    (start,), (stop,) = gap.start, gap.stop
    flanks = (max(start - reach, 0), start), (stop, min(stop + reach, shape[0]))
    places = np.concatenate([np.arange(*flank) for flank in flanks])
    values = np.concatenate([sampler.reader.read(*flank)[:, sampler.channel] for flank in flanks])
    places, values = places[~np.isnan(values)], values[~np.isnan(values)]
    if len(places) < _FEWEST_BESIDE:
        return sampler.survey.deviation**2
    return float(np.mean((np.polynomial.Polynomial.fit(places, values, 1)(places) - values) ** 2))
