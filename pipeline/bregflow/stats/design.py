"""Where to put the next trials of a column, so that its 50% point is pinned down soonest."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.stats.logistic import LOGITS_IN_A_WIDTH, fit_with_undecided

# Fewer trials than this do not move a fit enough to be worth a round.
_SMALLEST_ROUND = 8
# A round adds at most this share of the trials so far, which it relies on for its place.
_GROWTH = 0.5
# Trials at 50% say most about the place but nothing of the slope, which the interval needs too. They go this
# many logits to each side.
_SIDESTEP = 0.7
# This many trials at an end of the range settle that the curve does not cross within it.
_TRIALS_AT_AN_END = 16
# With fewer trials, a narrow interval is more often luck than a steep curve.
FEWEST_TRIALS = 64


@dataclass(frozen=True)
class Goal:
    """A column with m measurements, searched from k = `first` to `last`."""

    m: int
    first: int
    last: int
    width: float
    budget: int


def next_round(goal: Goal, k: Array, successes: Array, undecided: Array, trials: Array) -> Counter[int]:
    """The trials to add at each k, given the counts so far. None when the goal is met or the budget spent."""
    spent = int(trials.sum())
    left = goal.budget - spent
    if left <= 0:
        return Counter()
    if not spent:
        return _tally(goal, np.linspace(goal.first, goal.last, min(_SMALLEST_ROUND, left)))
    fit = fit_with_undecided(k / goal.m, successes, undecided, trials, sequential=True, levels=(0.5,))
    if fit.note:
        ends = [end for end in (goal.first, goal.last) if trials[k == end].sum() < _TRIALS_AT_AN_END]
        return _tally(goal, np.repeat(ends, _SMALLEST_ROUND // 2)[:left])
    middle = fit.crossings[0.5]
    excess = (middle.upper - middle.lower) / goal.width
    if excess <= 1 and spent >= FEWEST_TRIALS:
        return Counter()
    # An interval narrows as the root of the trials.
    wanted = max(spent * (excess**2 - 1), FEWEST_TRIALS - spent)
    count = min(max(round(min(wanted, spent * _GROWTH)), _SMALLEST_ROUND), left)
    step = max(_SIDESTEP * fit.width.estimate / LOGITS_IN_A_WIDTH, 0.5 / goal.m)
    sides = np.resize([-step, step], count)
    # Where the fit is unsure of the place, the trials spread over the middle half of its interval.
    places = np.linspace(middle.lower + middle.estimate, middle.upper + middle.estimate, count) / 2
    return _tally(goal, (places + sides) * goal.m)


def _tally(goal: Goal, places: Array) -> Counter[int]:
    return Counter(np.clip(np.round(places), goal.first, goal.last).astype(int).tolist())
