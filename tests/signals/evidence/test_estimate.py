"""The estimate and its range, where a few of the gaps carry the error."""

import numpy as np
import pytest
from scipy import ndimage

import bregflow
from benchmarks import calibration
from benchmarks.recovery import snr_db
from bregflow.signals.evidence.gap_patterns import hidden_alike, like_gaps


def judged(x, lost, **options):
    result = bregflow.recover(np.where(lost, np.nan, x), **options)
    return result.channels[0], snr_db(x, result.x, lost)


@pytest.mark.parametrize("seed", range(3))
def test_a_transient_at_the_start_is_not_overlooked(seed):
    t, random = np.arange(2000), np.random.default_rng(seed)
    x = sum(np.exp(-t / decay) * np.sin(rate * t + 1) for decay, rate in ((900, 0.9), (25, 2.6), (8, 1.3)))
    channel, true_db = judged(x + 1e-3 * random.standard_normal(2000), random.random(2000) < 0.5, window=128)
    assert channel.estimated_interval_db[0] < true_db < channel.estimated_interval_db[1]
    assert channel.estimated.snr_db < true_db + 6


def test_missing_traces_are_tested_by_hiding_whole_traces():
    random = np.random.default_rng(0)
    gather = ndimage.gaussian_filter1d(random.standard_normal((40, 90)), 4)  # smooth along a trace only
    lost = np.broadcast_to(random.random((40, 1)) < 0.5, gather.shape)
    channel, true_db = judged(gather, lost, dictionary="tv")
    assert true_db < 1
    assert channel.estimated.snr_db == pytest.approx(true_db, abs=2)


def test_the_estimate_depends_on_where_the_gaps_fall():
    x = np.random.default_rng(0).standard_normal(6000) * np.repeat([0.01, 1], 3000) + np.sin(
        np.arange(6000) / 40
    )
    for half in (0, 1):
        lost = (np.arange(6000) % 100 == 50) & (np.arange(6000) // 3000 == half)
        channel, true_db = judged(x, lost, dictionary="tv")
        assert channel.estimated.snr_db == pytest.approx(true_db, abs=3)


def test_the_range_is_wide_for_one_gap_and_narrow_for_many():
    x, widths = np.random.default_rng(0).standard_normal(3000).cumsum(), []
    for lost in (np.arange(3000) == 1500, np.arange(3000) % 11 == 5):
        channel, _ = judged(x, lost, dictionary="tv")
        widths.append(np.ptp(channel.estimated_interval_db))
    assert widths[0] > 3 * widths[1]


def test_weights_add_up_to_the_missing_samples_whatever_the_preference():
    random = np.random.default_rng(0)
    known, rough = random.random(50_000) < 0.6, np.repeat([1.0, 100.0], [45_000, 5000])
    weights = like_gaps(known, 0.05, random, rough * known)
    assert np.mean(weights[45_000:] > 0) > 2 * np.mean(weights[:45_000] > 0)
    for part in (np.s_[:45_000], np.s_[45_000:]):
        assert weights[part].sum() == pytest.approx(np.sum(~known[part]), rel=0.15)


def test_other_channels_are_hidden_only_if_they_share_the_real_gaps():
    known, held = np.arange(100) // 10 != 2, np.arange(100) // 10 == 6
    companions = np.c_[np.where(known, 1, np.nan), np.ones(100)]
    hidden = np.isnan(hidden_alike(companions, known, held, np.random.default_rng(0)))
    np.testing.assert_array_equal(hidden, np.c_[held | ~known, np.zeros(100, bool)])


def test_a_regular_pattern_gets_a_warning_since_an_alias_looks_smooth():
    t = np.arange(600)
    channel, true_db = judged(np.sin(3.0 * t), t % 2 == 1)
    assert true_db < 0 < 20 < channel.estimated.snr_db
    assert "regular pattern" in channel.warnings[-1] + channel.warnings[0]


@pytest.mark.slow
def test_the_range_holds_the_truth_on_cases_that_were_never_tuned_on(shared_data):
    found = calibration.summary(calibration.run("unseen", shared_data / "signals"))
    assert found["truth in the range"] >= 0.9
    assert found["too high, without"] == 0
