"""What held-out samples say of a blend: its error and the noise; and when they cannot speak for the gaps."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from bregflow.arrays import Array
from bregflow.signals.evidence.scores import Score
from bregflow.signals.gaps import runs
from bregflow.signals.methods.blends import Blend
from bregflow.signals.models.base import Fold, Measurements

# Around gaps that fall at random, a signal heads outward on both sides in under 30% of cases.
_OUTWARD, _FEWEST_PEAKS = 0.7, 8
# Differences of this order cancel all but the highest frequencies of a signal.
_DIFFERENCE_ORDER = 4


def score(fold: Fold, estimate: Array, mean: float) -> Score:
    plain = {name: fold.errors(fold.training.baseline(name)) for name in fold.training.baselines}
    return Score.of(fold.errors(np.full(fold.held.shape, mean)), fold.errors(estimate), plain)


def are_peaks(excerpts: Sequence[Measurements]) -> bool:
    """Whether the signal mostly heads outward on both sides of its gaps, so that they hide its peaks."""
    outward = []
    for excerpt in excerpts:
        x = np.pad((excerpt.values - excerpt.trend).ravel(), 2, constant_values=np.nan)
        starts, stops = runs(~excerpt.known.ravel()).T + 2
        edges, inner = x[[starts - 1, stops]], x[[starts - 2, stops + 1]]
        side = np.sign(edges[0])
        rising = (side * edges > np.maximum(side * inner, 0)).all(axis=0)
        outward += rising[np.isfinite(edges + inner).all(axis=0)].tolist()
    return bool(len(outward) >= _FEWEST_PEAKS and np.mean(outward) > _OUTWARD)


def noise_deviation(folds: list[Fold], blend: Blend) -> float:
    """The lesser of two bounds on white noise: what prediction leaves, and what high-order differences do."""
    unpredicted = [(f.whole.forward(blend.fill(f.training)) - f.whole.values)[f.held] for f in folds]
    bounds = np.concatenate(unpredicted), np.concatenate([_differences(fold.whole) for fold in folds])
    return min(float(np.median(np.abs(v)) / stats.norm.ppf(0.75)) for v in bounds if v.size)


def _differences(measured: Measurements) -> Array:
    """Divided differences of consecutive known samples, scaled so that white noise keeps its deviation."""
    places, values = np.flatnonzero(measured.known), measured.values[measured.known]
    if len(places) <= _DIFFERENCE_ORDER:
        return np.empty(0)
    places, values = (sliding_window_view(v, _DIFFERENCE_ORDER + 1) for v in (places, values))
    taps = 1 / np.prod(places[:, :, None] - places[:, None, :] + np.eye(_DIFFERENCE_ORDER + 1), axis=2)
    return np.asarray(np.sum(taps * values, axis=1) / np.linalg.norm(taps, axis=1))
