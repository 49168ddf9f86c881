"""Values such as −9999, which instruments write for a missing sample without saying so."""

import math
import re

import numpy as np

from bregflow.arrays import Array

# Runs of nines, the ends of integer types, and the values of well logs, Campbell loggers and NREL.
_CUSTOMARY = re.compile(r"-?(9{2,}0*(\.9+)?|[67]999|8{4,}|999\.25|3276[78]|65535|214748364[78])")
# Oscilloscopes write 9.9e37, and climate models 1e20.
_HUGE = 1e20
# A marker is this many times further from zero than any measurement on its side: 999 among angles is one.
_FURTHER = 2.5
# Any other value must be this many times the range of the rest away from them.
_UNCUSTOMARY = 20
# Among fewer different values, one that is far off counts only if it is repeated.
_MANY = 16
# Below this, a positive marker could be a true peak.
_SURE = 9999
# Above this, a marker with no measurement beside it could be a constant, such as a longitude.
_SURE_ALONE = -999


def far_markers(values: Array) -> dict[float, bool]:
    """The values that may be markers, each with whether it is safe to take as missing unasked."""
    levels, counts = np.unique(values[np.isfinite(values)].real, return_counts=True)
    rest, ends = levels.tolist(), []
    for side in (0, -1):
        while rest and _is_customary(rest[side]):
            ends.append(rest.pop(side))
    if not rest:  # A sensor that never worked has only its marker.
        return {mark: True for mark in ends if mark <= _SURE_ALONE or mark >= _HUGE}
    if max(-rest[0], rest[-1]) >= math.sqrt(_HUGE):  # Among such numbers, none is huge.
        return {}
    low, high, found = rest[0], rest[-1], {}
    floor, ceiling = low - (high - low) / 2, high + (high - low) / 2
    for mark in ends:
        if mark < min(_FURTHER * low, floor) if mark < 0 else mark > max(_FURTHER * high, ceiling):
            found[mark] = not 0 <= mark < _SURE
        elif counts[levels == mark] > 1 and not floor <= mark <= ceiling:
            found[mark] = False
    for mark, near, far in ((rest[0], rest[1], high), (high, rest[-2], low)) if len(rest) > 3 else ():
        is_telling = counts[levels == mark] > 1 or len(rest) >= _MANY
        if is_telling and abs(mark - near) > _UNCUSTOMARY * abs(far - near):
            found[mark] = False
    return found


def _is_customary(mark: float) -> bool:
    return abs(mark) >= _HUGE or bool(_CUSTOMARY.fullmatch(spelt(mark)))


def spelt(mark: float) -> str:
    return repr(mark).removesuffix(".0")
