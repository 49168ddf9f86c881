import numpy as np
import pytest

from benchmarks.mri import random_mask
from bregflow import InputError
from bregflow.signals.mri import sampling

SHAPE, CENTRE = (101, 80), (50, 40)
LINES, POINTS = (random_mask(SHAPE, pattern, 2.5, centre=12) for pattern in ("lines", "points"))
ELLIPSE = np.hypot(*np.ix_(np.linspace(-1, 1, 101), np.linspace(-1, 1, 80))) <= 1
SHORT_READOUT = np.arange(80) >= 25


@pytest.mark.parametrize("mask", [LINES, LINES & SHORT_READOUT, LINES & ELLIPSE])
@pytest.mark.parametrize("turned", [False, True])
def test_measured_lines_are_hidden_whole_and_outside_the_calibration_region(mask, turned):
    mask, centre = (mask.T, CENTRE[::-1]) if turned else (mask, CENTRE)
    region = sampling.calibration_region(mask, centre)
    held = sampling.held_out(mask, region, 0.1, np.random.default_rng(0))
    lines = held.any(axis=int(not turned), keepdims=True)
    np.testing.assert_array_equal(held, mask & lines)
    assert lines.sum() == 3
    assert not held[region].any()


def test_scattered_points_are_hidden_one_by_one():
    region = sampling.calibration_region(POINTS, CENTRE)
    held = sampling.held_out(POINTS, region, 0.1, np.random.default_rng(0))
    assert held.sum() / POINTS.sum() == pytest.approx(0.1, abs=0.02)
    assert held.any(axis=0).mean() > 0.8 < held.any(axis=1).mean()
    assert POINTS[held].all()
    assert not held[region].any()


def test_the_calibration_region_is_the_full_centre():
    mask = np.zeros(SHAPE, bool)
    mask[::4] = mask[45:55] = True
    assert sampling.calibration_region(mask, CENTRE) == (slice(44, 55), slice(24, 57))
    assert mask[sampling.calibration_region(mask, (41, 40))].size == 0


@pytest.mark.parametrize("pattern", sampling.PATTERNS)
def test_undersampling_keeps_its_fraction_and_a_centre(pattern):
    mask = sampling.undersampled(np.ones(SHAPE, bool), CENTRE, 4, pattern, seed=0)
    assert mask.mean() == pytest.approx(0.25, abs=0.001)
    assert min(mask[sampling.calibration_region(mask, CENTRE)].shape) >= 10
    assert sampling.readout_axis(mask) == (0 if pattern == "lines" else None)
    with pytest.raises(InputError, match="on a full scan"):
        sampling.undersampled(mask, CENTRE, 2, pattern, seed=0)


def test_zero_padding_leaves_a_scan_complete_and_partial_fourier_does_not():
    assert sampling.is_complete(np.pad(np.ones((61, 60), bool), [(20, 20), (10, 10)]), CENTRE)
    assert not sampling.is_complete(np.broadcast_to(SHORT_READOUT, SHAPE), CENTRE)
