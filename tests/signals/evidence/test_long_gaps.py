"""The report does not flatter where the excerpts are unlike the real gaps."""

import numpy as np
import pytest

import bregflow


def tone(n):
    return np.sin(0.9 * np.arange(n))


@pytest.mark.parametrize("length", [300, 6000])
def test_the_estimate_counts_a_lone_long_gap_among_many_short_ones(length):
    x = tone(60_000)
    known = np.random.default_rng(0).random(x.size) < 0.9
    known[20_000 : 20_000 + length] = False
    result = bregflow.recover(x, mask=known, window=32)
    (channel,) = result.channels
    true_db = 10 * np.log10(np.sum(x[~known] ** 2) / np.sum((result.x - x)[~known] ** 2))
    assert channel.estimated.snr_db == pytest.approx(true_db, abs=3)
    assert channel.estimated_interval_db[0] < true_db < channel.estimated_interval_db[1]
    assert not channel.interpolation_wins


@pytest.mark.parametrize("clipped", [True, False])
def test_clipped_peaks_get_a_warning_and_other_gaps_do_not(clipped):
    x = tone(2000)
    known = np.abs(x) < 0.95 if clipped else np.random.default_rng(0).random(x.size) < 0.8
    result = bregflow.recover(x, mask=known, window=128)
    assert result.channels[0].beyond_range == pytest.approx(clipped * np.sum(~known), abs=20)
    assert ("after clipping" in str(result)) == clipped


def test_a_series_too_short_to_test_says_what_was_not_done():
    result = bregflow.recover([1.0, None, 3.0], denoise=True)
    assert "1 gap is untested" in str(result)
    assert result.notes == ("channel 1 has too few known samples to be denoised",)


def test_a_trend_that_is_bridged_does_not_count_as_error():
    x = 3.0 * np.arange(500) + tone(500)
    known = (np.arange(500) < 200) | (np.arange(500) >= 340)
    result = bregflow.recover(x, mask=known, dictionary="tv")
    rmse = np.sqrt(np.mean((result.x - x)[~known] ** 2))
    assert 0.5 < result.channels[0].estimated.rmse / rmse < 2


def test_a_two_level_image_is_not_taken_for_a_clipped_one():
    image = np.tri(40, 50)
    known = np.random.default_rng(0).random(image.shape) < 0.6
    assert "after clipping" not in str(bregflow.recover(image, mask=known, dictionary="tv"))
