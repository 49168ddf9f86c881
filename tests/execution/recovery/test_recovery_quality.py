"""The promised quality, on whole real recordings with default options, against SciPy's interpolation."""

from argparse import Namespace

import numpy as np
import pytest
import soundfile

import bregflow
from benchmarks import damage
from benchmarks.recovery import RECORDINGS, compare, snr_db

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("recording", RECORDINGS, ids=lambda recording: recording.file)
def test_recovery_beats_interpolation_by_the_promised_margin(shared_data, recording, seed):
    for row in compare(recording, shared_data / "signals", seed):
        assert row["gain_db"] >= recording.margin_db
        assert np.abs(row["estimated_db"] - row["snr_db"]) < 6


def measured(part, shared_data):
    options = Namespace(data=shared_data / "signals", start=0, seeds=1, peers=False)
    return np.array([row["ours_db"] for row in part(options)])


def test_declipping_is_a_decibel_above_a_spade(shared_data):
    """Two versions of A-SPADE were measured. The second leads by far on the trumpet at 10 dB, with 38.4."""
    a_spade = [12.1, 20.1, 24.6, 14.1, 19.2, 22.4, 13.9, 38.4, 48.9, 9.9, 15.5, 22.0]
    gains = measured(damage.clipping, shared_data) - a_spade
    assert gains.mean() >= 1
    assert gains.min() >= -2


def test_dropouts_are_level_with_the_better_of_janssen_and_split_bregman(shared_data):
    better = [14.6, 11.7, 6.4, 9.5, 7.9, 7.1, 12.6, 6.9, 2.2, 4.3, 3.3, 1.4]
    assert (measured(damage.dropouts, shared_data) - better).min() >= -0.5


@pytest.mark.parametrize("seed", [0, 2])
def test_a_second_channel_does_no_harm(shared_data, seed):
    stereo = soundfile.read(shared_data / "signals" / "trumpet.wav", 44_100)[0]
    gappy = damage.with_outages(stereo, [0], 5, 882, seed)
    fills = bregflow.recover(gappy).x[:, 0], bregflow.recover(gappy[:, 0]).x
    together, alone = (snr_db(stereo[:, 0], fill, np.isnan(gappy[:, 0])) for fill in fills)
    assert together >= alone
