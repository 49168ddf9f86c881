"""Plain interpolation: where the solver starts, and the yardstick that every report shows."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline, LinearNDInterpolator
from scipy.spatial import QhullError

from bregflow.arrays import Array
from bregflow.signals.evidence.gap_patterns import LONGEST_FRACTION

# A spline that leaves the range of the known samples by this fraction of it has run away.
_OVERSHOOT = 0.25
# The slopes at the edges of a gap are trusted this far, even where no held-out gap can test that.
_TRUSTED_GAP = 16


def linear(values: Array, known: Array) -> Array:
    """Straight lines between known samples, or planes on their Delaunay triangles; level past the last."""
    if known.all() or not known.any():
        return values
    if values.ndim == 1:
        return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(known), values[known]))
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    filled: Array = values[tuple(nearest)]
    rim = known & ndimage.maximum_filter(~known, size=3)
    try:
        planes = LinearNDInterpolator(np.argwhere(rim), values[rim])(np.argwhere(~known))
    except QhullError:  # fewer than three pixels, or all on one line
        return filled
    filled[~known] = np.where(np.isnan(planes), filled[~known], planes)
    return filled


def cubic(values: Array, known: Array) -> Array:
    """A cubic spline through a series, with a straight line across a gap if it runs away or is untested."""
    filled = linear(values, known)
    knots = np.flatnonzero(known)
    if len(knots) < 4 or known.all():
        return filled
    inner = knots[0] + np.flatnonzero(~known[knots[0] : knots[-1]])
    spline = CubicSpline(knots, values[knots])(inner)
    low, high = filled.min(), filled.max()
    wild = np.abs(spline - (low + high) / 2) > (0.5 + _OVERSHOOT) * (high - low)
    gap = np.cumsum(known)[inner]
    tame = ~np.isin(gap, gap[wild])
    tame &= np.bincount(gap)[gap] <= max(LONGEST_FRACTION * len(values), _TRUSTED_GAP)
    filled[inner[tame]] = spline[tame]
    return filled
