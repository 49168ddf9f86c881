"""The promised quality, on whole real recordings with default options, against SciPy's interpolation."""

import numpy as np
import pytest

from benchmarks.recovery import RECORDINGS, compare

SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5)]


@pytest.mark.parametrize("seed", [0, *SLOW_SEEDS])
@pytest.mark.parametrize("recording", RECORDINGS, ids=lambda recording: recording.file)
def test_recovery_beats_interpolation_by_the_promised_margin(shared_data, recording, seed):
    for row in compare(recording, shared_data / "signals", seed):
        assert row["gain_db"] >= recording.margin_db
        assert np.abs(row["estimated_db"] - row["snr_db"]) < 6
