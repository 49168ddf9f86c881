from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from bregflow.signals.methods.blends import Baseline, Blend
from bregflow.signals.models.base import Fold, Measurements
from bregflow.signals.models.missing import MissingSamples
from bregflow.signals.selection.caution import Tried, safest

NOISE = np.random.default_rng(0).standard_normal((2, 1000))
SMOOTH = ndimage.gaussian_filter1d(NOISE[0], 3)
LOST, HELD = (np.isin(np.arange(1000) % 20, places) for places in ((4, 5), (12, 13)))
BOLD = Baseline("cubic", 8)


def share_of_bold(x, move):
    """Its fill is the spline, plus `move` of the spline's errors."""
    fold = Fold.hiding(Measurements(np.where(LOST, np.nan, x), MissingSamples()), 1.0 * HELD)
    fold = replace(fold, lost=1.0 * LOST)
    spline = fold.training.baseline("cubic")
    best = safest([Tried(Blend.of(BOLD), [spline + move(spline - x)])], [fold], LOST.sum())
    weights = {method: weight for weight, method in best.blend.parts}
    assert sum(weights.values()) == pytest.approx(1)
    return weights.get(BOLD, 0), weights


def test_a_modest_lead_is_taken_unless_one_real_gap_decides_the_result():
    def modest(errors):
        return -0.3 * errors + 0.2 * errors[HELD].std() * NOISE[1]

    in_one_gap = 100 * (np.arange(1000) // 2 == 252)
    assert share_of_bold(SMOOTH, modest)[0] == 1
    assert share_of_bold(SMOOTH, lambda errors: modest(errors) + in_one_gap)[0] < 0.2
    assert share_of_bold(SMOOTH, lambda errors: -0.99 * errors + in_one_gap)[0] == 1


def test_rough_data_is_not_held_to_a_spline():
    assert share_of_bold(NOISE[0], lambda errors: errors)[1] == {Baseline("linear"): 1}
