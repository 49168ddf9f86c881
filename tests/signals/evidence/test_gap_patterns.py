import numpy as np
import pytest
from scipy import ndimage

from bregflow.signals.evidence.gap_patterns import like_gaps
from bregflow.signals.gaps import runs
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.missing import MissingSamples


def test_hidden_gaps_have_the_lengths_of_the_real_ones_and_touch_none():
    x = np.ones(4000)
    x[500:509] = x[2000:2017] = np.nan
    held = like_gaps(~np.isnan(x), 0.1, np.random.default_rng(0)) > 0
    assert held.sum() > 200
    assert set(np.diff(runs(held | np.isnan(x))).ravel()) == {9, 17}


@pytest.mark.parametrize("keep", [0.2, 0.5, 0.9])
def test_the_held_out_error_is_that_of_the_real_gaps(keep):
    random = np.random.default_rng(1)
    x = random.standard_normal(400_000).cumsum()
    measured = Measurements(np.where(random.random(x.size) < keep, x, np.nan), MissingSamples())
    fold = measured.model.hold_out(measured, 0.05, random)
    real = np.mean((measured.baseline("linear") - x)[~measured.known] ** 2)
    assert np.mean(fold.errors(fold.training.baseline("linear")) ** 2) == pytest.approx(real, rel=0.1)


def test_a_hole_among_scattered_pixels_is_imitated_as_a_hole():
    random = np.random.default_rng(2)
    image = np.where(random.random((200, 200)) < 0.7, 1.0, np.nan)
    image[20:50, 20:50] = np.nan
    held = like_gaps(~np.isnan(image), 0.05, random) > 0
    large = ndimage.binary_opening(held | np.isnan(image), np.ones((10, 10)))
    assert (large & held).sum() > 100
    assert (~large & held).sum() > 500


@pytest.mark.parametrize(
    ("known", "aliased"),
    [
        (np.arange(1000) % 2 == 0, True),
        (np.arange(1000) % 3 > 0, True),
        (np.indices((40, 40))[0] % 2 == 0, True),
        (np.arange(1000) % 50 > 5, False),
        (np.random.default_rng(0).random(1000) < 0.2, False),
    ],
)
def test_only_a_fine_regular_pattern_counts_as_aliased(known, aliased):
    assert (
        MissingSamples().is_aliased(Measurements(np.where(known, 1.0, np.nan), MissingSamples())) == aliased
    )
