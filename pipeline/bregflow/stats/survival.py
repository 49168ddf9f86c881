"""The transition of nested instances, each of which succeeds up to its own critical k.

The share that succeeds at one k is a plain proportion of independent instances. Where the ends of its
interval cross a level is therefore an interval for that crossing, with no model (Woodruff's method).
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.stats.intervals import Z_95, wilson
from bregflow.stats.logistic import LEVELS, Crossing, Transition

# The relative standard error of the distance from the 10% to the 90% point of a normal sample, times √trials.
_WIDTH_ERROR = 0.889


def _crossing(rho: Array, falling: Array, level: float) -> float:
    """Where a curve that does not rise, joined by straight lines, meets a level; a flat part's middle."""

    def before(place: int) -> float:
        if place in (0, len(rho)):
            return float(rho[0 if place == 0 else -1])
        high, low = falling[place - 1], falling[place]
        return float(rho[place - 1] + (high - level) / (high - low) * (rho[place] - rho[place - 1]))

    first, last = int(np.count_nonzero(falling > level)), int(np.count_nonzero(falling >= level))
    return (before(first) + before(last)) / 2


def nested_transition(successes: Array, undecided: Array, trials: int) -> Transition:
    """From the counts at k = 1, ..., m. Every instance succeeds at k = 0."""
    if successes[-1] > trials / 2:
        note = "never crosses: success stays above 50% up to rho = 1"
        return Transition(dict.fromkeys(LEVELS, Crossing()), note)
    rho = np.linspace(0, 1, len(successes) + 1)
    least, most = np.append(trials, successes), np.append(trials, successes + undecided)
    curves = least / trials, wilson(least, trials)[0], wilson(most, trials)[1]
    crossings = {level: Crossing(*(_crossing(rho, curve, level) for curve in curves)) for level in LEVELS}
    width = crossings[0.1].estimate - crossings[0.9].estimate
    narrowest, widest = (
        _crossing(rho, late / trials, 0.1) - _crossing(rho, early / trials, 0.9)
        for late, early in ((least, most), (most, least))
    )
    factor = float(np.exp(Z_95 * _WIDTH_ERROR / trials**0.5))
    return Transition(crossings, width=Crossing(width, max(narrowest, 0) / factor, min(widest * factor, 1)))
