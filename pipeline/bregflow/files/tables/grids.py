"""Whether times lie on a regular grid, and where."""

import numpy as np

from bregflow.arrays import Array

# How far, in steps, a time may be from its place. It covers jitter and rounded times.
_JITTER = 0.25
# Fewer intervals than this fit some grid by chance, and are held to less jitter.
_ENOUGH_INTERVALS = 12
# Any times fit a fine enough grid, so a real one must show in this share of neighbours.
_LEAST_SINGLE_STEPS = 0.05


def grid_places(times: Array) -> Array | None:
    """The step at which each time lies, from 0, or None for uneven times. They may rise or fall."""
    intervals = np.diff(times) * np.sign(times[-1] - times[0])
    if not (intervals > 0).all():
        return None
    tolerance = _JITTER * min(1, (len(intervals) / _ENOUGH_INTERVALS) ** 0.5)
    for guess in np.unique(np.quantile(intervals, [0.5, 0.25, _LEAST_SINGLE_STEPS], method="lower"))[::-1]:
        step = intervals[(intervals > guess / 1.55) & (intervals < guess * 1.55)].mean()
        # The longer the intervals counted, the better the step, and the longer those that it can count.
        for reach in (4, 32, 1024, np.inf):
            near = intervals[intervals < reach * step]
            step = near.sum() / np.rint(near / step).sum()
        counts = np.rint(intervals / step)
        places = np.concatenate([[0], np.cumsum(counts)])
        # A drifting clock keeps its intervals; coarsely rounded times keep their line.
        drift = np.ptp(np.abs(times - times[0]) / step - places) / 2
        if counts.min() >= 1 and min(np.abs(intervals / step - counts).max(), drift) <= tolerance:
            return places.astype(np.int64) if places[-1] < 2**62 else None
    return None


def off_grid(times: Array, unmeasured: dict[int, bool]) -> list[int]:
    """Those rows without a measurement that are events, since they lie on no free step of the others' grid.

    `unmeasured` says whether each has text. If so, it must be as punctual as the measurements are.
    """
    measured = np.delete(np.arange(len(times)), list(unmeasured))
    if not unmeasured or len(measured) < 2 or not np.isfinite(times[measured]).all():
        return []
    if (places := grid_places(times[measured])) is None:
        return []
    step = (times[measured[-1]] - times[measured[0]]) / places[-1]
    jitter = np.abs(np.diff(times[measured]) / step - np.diff(places)).max()
    # Where every other row is empty, the measurements alone show too long a step.
    finer = grid_places(times) if np.isfinite(times).all() else None
    if finer is not None and (not any(unmeasured.values()) or np.median(np.diff(times)) / step < 1 - _JITTER):
        return []
    events: list[int] = []
    before = None
    for row, has_text in unmeasured.items():
        later = np.searchsorted(measured, row)
        before = times[row - 1] if row and row - 1 not in unmeasured else before
        after = times[measured[later]] if later < len(measured) else None
        ahead = [
            (end - start) / step
            for start, end in ((before, times[row]), (times[row], after))
            if start is not None and end is not None
        ]
        tolerance = min(_JITTER, 2 * jitter + 1e-6) if has_text else _JITTER
        if all(count > 0.5 for count in ahead) and abs(ahead[0] - round(ahead[0])) <= tolerance:
            before = times[row]
        else:
            events.append(row)
    return events


def grid_times(times: Array, places: Array, resolution: float) -> Array:
    """A time for every step: on one line where the times differ from it only by their rounding."""
    steps = np.arange(places[-1] + 1)
    offsets = times - times[0]
    line = np.polynomial.Polynomial.fit(places, offsets, 1)(steps)
    straight = np.abs(line[places] - offsets).max() <= resolution
    exact = np.ptp(np.diff(offsets) / np.diff(places)) == 0
    filled: Array = times[0] + (line if straight and not exact else np.interp(steps, places, offsets))
    return filled
