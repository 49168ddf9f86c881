"""Long gaps: up to which length they can be filled, and what those too long to test add to the error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bregflow.signals.evidence.folds import FoldSampler
from bregflow.signals.evidence.matching import Interval
from bregflow.signals.evidence.scores import Score
from bregflow.signals.evidence.twins import Twins
from bregflow.signals.gaps import Gap

# No gap this short is flagged, by number of axes: if these fail, the estimate says so for the whole signal.
_ALWAYS_SHORT = {1: 2, 2: 7}
# A gap is fillable if the fill explains this fraction of the variance around it. Silence has no variance, so
# an error that is this small beside the whole channel's deviation passes too.
_EXPLAINED, _HARMLESS = 0.5, 1e-3
# The error of a guess is known to about a factor of three.
_GUESS_UNCERTAINTY_DB = 5.0
# A line is fitted to at most this many samples on each side of a gap, which bounds the memory, and to no
# fewer than this in all, or it would pass too near to them.
_LONGEST_FLANK, _FEWEST_BESIDE = 2**17, 8


def longest_fillable(twins: Twins, sampler: FoldSampler) -> int:
    """Twins are judged together by the octave of their length. The longest that come back set the limit."""
    allowed = (1 - _EXPLAINED) * twins.variation + (_HARMLESS * sampler.survey.deviation) ** 2
    octaves = np.log2(twins.length).astype(int)
    excess = np.bincount(octaves, twins.weight * (twins.error - allowed))
    passed = twins.length[excess[octaves] <= 0].max(initial=0)
    # A rare length may have had no twin, and gets the benefit of the doubt up to twice the longest that
    # passed.
    failed = twins.length[twins.length > passed].min(initial=2 * passed + 1 if passed else twins.length.min())
    return max(int(failed) - 1, _ALWAYS_SHORT[len(sampler.shape)])


def include(
    gaps: Sequence[Gap], score: Score, interval: Interval, sampler: FoldSampler
) -> tuple[Score, Interval]:
    """Add to an estimate a guess at the error in these gaps, which had no twins."""
    if not gaps:
        return score, interval
    sizes, survey = [gap.size for gap in gaps], sampler.survey
    error = float(np.average([_error_of_guess(gap, sampler) for gap in gaps], weights=sizes))
    guess = Score(1, survey.deviation**2, error, dict.fromkeys(score.plain, error))
    return _mixed(score, interval, guess, min(sum(sizes) / survey.missing.sum(), 1.0))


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
