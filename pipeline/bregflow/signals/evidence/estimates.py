"""What held-out samples say of a blend: its error, the range of that error, and the noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from bregflow.arrays import Array
from bregflow.signals.evidence.scores import Score, decibels
from bregflow.signals.methods.blends import Blend
from bregflow.signals.models.base import Fold, Measurements

_RESAMPLES = 400
# Differences of this order cancel all but the highest frequencies of a signal.
_DIFFERENCE_ORDER = 4


def score(fold: Fold, blend: Blend, mean: float) -> Score:
    plain = {name: fold.errors(fold.training.baseline(name)) for name in fold.training.baselines}
    centred = fold.errors(np.full(fold.held.shape, mean))
    return Score.of(centred, fold.errors(blend.fill(fold.training)), plain)


def snr_interval(scores: list[Score]) -> tuple[float, float]:
    """A rough range, by the bootstrap over folds (Efron 1979), within the SNRs of the worst and the best.

    It is nominally 95%, but covers less often where a few gaps carry most of the error.
    """
    sums = np.array([(one.signal, one.error) for one in scores])
    draws = np.random.default_rng(0).choice(sums, (_RESAMPLES, len(sums))).sum(axis=1)
    middle = decibels(*sums.sum(axis=0))
    spread = stats.t.ppf(0.975, max(len(sums) - 1, 1)) * np.std([decibels(*draw) for draw in draws])
    # One bad fold among exact ones spreads the draws over a hundred decibels, on both sides.
    each = [one.snr_db for one in scores]
    return float(max(middle - spread, min(each))), float(min(middle + spread, max(each)))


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
