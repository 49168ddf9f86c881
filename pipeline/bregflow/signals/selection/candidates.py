"""Which methods are worth trying on a signal, from the shape of its damage and a glance at its spectrum."""

from collections.abc import Sequence

import numpy as np

from bregflow.signals.evidence.folds import TINY
from bregflow.signals.gaps import depths, runs
from bregflow.signals.methods.blends import Baseline, FillMethod
from bregflow.signals.methods.dictionaries import frame_for
from bregflow.signals.methods.specialists import AcrossChannels, Extrapolation, Resonances
from bregflow.signals.models.base import Fold, Measurements

_WINDOWS = [2**power for power in range(4, 14)]
_ORDERS = [2**power for power in range(3, 13)]
# An autoregression is fitted for each gap, so there must be this many known samples to a gap on average.
_FEWEST_PER_GAP = 48
# Predictors that start from a spline, up to this length of gap.
_SHORT_ORDERS, _SHORT_GAP = (8, 32), 32
# Other channels are tried if one is known in this fraction of the gaps.
_COVERED = 0.2
# A short series rings down if its first eighth has this many times its mean power.
_RINGING = 2.5


def typical_gap(folds: Sequence[Fold]) -> int:
    """The length of the hidden gap that an average held-out sample lies in."""
    sums = [np.sum(fold.weights * (4 * depths(~fold.training.known) - 3)) for fold in folds]
    return round(sum(sums) / sum(fold.weights.sum() for fold in folds))


def windows(example: Measurements) -> list[int]:
    return [window for window in _WINDOWS if 4 * window <= len(example.values)] or _WINDOWS[:1]


def orders(folds: list[Fold]) -> list[int]:
    """Those that fit between the gaps of a series."""
    if folds[0].held.ndim > 1:
        return []
    between = sum(fold.whole.known.sum() for fold in folds) / sum(
        len(runs(fold.whole.known)) for fold in folds
    )
    return [order for order in _ORDERS if 2 * order <= between] if between >= _FEWEST_PER_GAP else []


def sparsest_window(folds: list[Fold]) -> int:
    """The atom length at which the excerpts, plainly filled, have the least ℓ1 norm."""
    excerpts = [fold.whole.baseline(fold.whole.baselines[0]) - fold.whole.trend for fold in folds]
    scale, n = max(np.abs(x).max() for x in excerpts) or 1.0, len(excerpts[0])
    tapered = np.float32(np.array(excerpts) / scale * np.hanning(n))

    def norm(window: int) -> float:
        frame, (chunk,) = frame_for("fourier", (n,), window)
        padded = np.pad(tapered, [(0, 0), (chunk.start, frame.grid[0] - chunk.stop)])
        return float(np.abs(frame.forward(padded).view(np.complex64)).sum())

    return min(windows(folds[0].whole), key=norm)


def across_channels(folds: list[Fold]) -> list[AcrossChannels]:
    covered = [
        np.isfinite(fold.training.companions[fold.held]).any(axis=-1)
        for fold in folds
        if fold.training.companions is not None
    ]
    if not covered or np.concatenate(covered).mean() < _COVERED:
        return []
    if folds[0].held.ndim > 1:
        return [AcrossChannels(reach, autoregressive=False) for reach in (0, 2)]
    regressions = [AcrossChannels(reach, autoregressive=False) for reach in (0, 4, 64)]
    return [*regressions, *(AcrossChannels(reach, autoregressive=True) for reach in (3, 16, 64))]


def for_gaps(folds: list[Fold], gap: int, is_complex: bool) -> list[FillMethod]:
    """The methods for a channel alone that have no size to search for."""
    example = folds[0].whole
    if example.values.ndim > 1:
        return [Extrapolation(24), *([Extrapolation(48)] if gap > 2 else [])]
    power = example.detrended**2
    rings = example.known.sum() <= TINY and power[: len(power) // 8 + 1].mean() > _RINGING * power.mean()
    methods: list[FillMethod] = [Baseline("cubic", order) for order in _SHORT_ORDERS if gap < _SHORT_GAP]
    return [*methods, Resonances(is_complex)] if is_complex or rings else methods
