"""The part that flagged gaps have in the estimated error.

They are few, so the excerpts seldom imitate them, and yet they can carry nearly all of the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bregflow.signals import estimates
from bregflow.signals.gaps import Gap
from bregflow.signals.probes import Mapper, Prober
from bregflow.signals.quality import Score
from bregflow.signals.recipes import Blend

# The excerpts have missed the long gaps if those alone hold this many times the error that they show.
_MISSED = 2.0
# The error of a guess is known to about a factor of two.
_DOUBT_DB = 3.0
# At most this many samples are read on each side of a gap, which bounds the memory.
_LONGEST_FLANK = 2**17
# A line passes too near to fewer samples than this.
_FEWEST_BESIDE = 8


@dataclass(frozen=True)
class Estimate:
    score: Score
    interval: tuple[float, float]

    def mixed(self, other: Score, share: float) -> "Estimate":
        """With this share of the samples faring as `other` does. The range moves with the SNR."""
        own, added = self.score.times(1 - share), other.times(share * self.score.count / other.count)
        total = own + added
        score = Score(self.score.count, total.signal, total.error, total.plain)
        if not total.error:
            return Estimate(score, self.interval)
        low, high = (
            (own.error * abs(end - self.score.snr_db) + added.error * _DOUBT_DB) / total.error
            for end in self.interval
        )
        return Estimate(score, (score.snr_db - low, score.snr_db + high))


def counting(
    gaps: Sequence[Gap], estimate: Estimate, prober: Prober, blend: Blend, seed: int, mapper: Mapper = map
) -> Estimate:
    """`estimate`, with these gaps in it: by hiding their like, or if too long for that, as guesses."""
    missing = int(prober.survey.missing.sum())
    guessed = [gap for gap in gaps if gap.length > prober.longest_gap]
    untested = min(sum(gap.size for gap in guessed), missing)
    tested = [gap for gap in gaps if gap.length <= prober.longest_gap]
    if tested and untested < missing:
        sizes = [gap.size for gap in tested]
        length = round(np.average([gap.length for gap in tested], weights=sizes))
        probes = estimates.gap_probes(prober, length, seed)
        found = sum(mapper(lambda probe: estimates.score(probe, blend, prober.survey.mean), probes), Score())
        share = min(sum(sizes) / (missing - untested), 1.0)
        if found.count and share * found.rmse**2 > _MISSED * estimate.score.rmse**2:
            estimate = estimate.mixed(found, share)
    if not untested:
        return estimate
    errors = [_error_of_guess(gap, prober) for gap in guessed]
    error = float(np.average(errors, weights=[gap.size for gap in guessed]))
    guess = Score(1, prober.survey.deviation**2, error, dict.fromkeys(estimate.score.plain, error))
    return estimate.mixed(guess, untested / missing)


def _error_of_guess(gap: Gap, prober: Prober) -> float:
    """The mean square that a straight line leaves on both sides of a gap; failing that, the variance."""
    shape, reach = prober.source.shape[:-1], min(gap.length, _LONGEST_FLANK)
    if len(shape) > 1 or gap.difficulty(shape) > gap.length:
        return prober.survey.deviation**2
    (start,), (stop,) = gap.start, gap.stop
    flanks = (max(start - reach, 0), start), (stop, min(stop + reach, shape[0]))
    places = np.concatenate([np.arange(*flank) for flank in flanks])
    values = np.concatenate([prober.source.read(*flank)[:, prober.channel] for flank in flanks])
    places, values = places[~np.isnan(values)], values[~np.isnan(values)]
    if len(places) < _FEWEST_BESIDE:
        return prober.survey.deviation**2
    return float(np.mean((np.polynomial.Polynomial.fit(places, values, 1)(places) - values) ** 2))
