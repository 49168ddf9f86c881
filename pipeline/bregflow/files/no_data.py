"""Values such as −9999, which instruments write for a missing sample without saying so."""

import re

import numpy as np

from bregflow.arrays import Array

# Runs of nines, the ends of integer types, and the values of well logs, Campbell loggers and NREL.
_CUSTOMARY = re.compile(r"-?(9{2,}0*(\.9+)?|[67]999|8{4,}|999\.25|3276[78]|65535|214748364[78])")
# Oscilloscopes write 9.9e37, and climate models 1e20.
_HUGE = 1e20
# A marker is this many times further from zero than any measurement on its side: 999 among angles is one.
_FURTHER = 2.5
# Below this, a positive marker could be a true peak.
_SURE = 9999


def far_markers(values: Array) -> list[float]:
    """The customary markers among `values` that lie far outside the rest."""
    distinct = np.unique(values[np.isfinite(values)].real).tolist()
    found = []
    for side in (0, -1):
        while distinct and (abs(distinct[side]) >= _HUGE or _CUSTOMARY.fullmatch(spelt(distinct[side]))):
            found.append(distinct.pop(side))
    if not distinct:
        return []
    low, high = distinct[0], distinct[-1]
    floor = min(_FURTHER * low, low - (high - low) / 2)
    ceiling = max(_FURTHER * high, high + (high - low) / 2)
    return [
        mark
        for mark in found
        if (mark < floor if mark < 0 else mark > ceiling) and max(-low, high) < _HUGE**0.5
    ]


def is_sure(mark: float) -> bool:
    return not 0 <= mark < _SURE


def spelt(mark: float) -> str:
    return repr(mark).removesuffix(".0")
