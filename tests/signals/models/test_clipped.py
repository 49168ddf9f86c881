import numpy as np
import pytest
import soundfile
from PIL import Image

import bregflow
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.clipped import Clipped
from bregflow.signals.models.missing import MissingSamples
from bregflow.signals.sources import InMemory
from tests.released.probes import command

TONES = sum(np.sin(rate * np.arange(2000) + 1) for rate in (0.21, 0.3301, 0.5207)) / 3
QUICK = {"declip": True, "window": 256}


def test_levels_are_found_by_sign_and_channel_across_slices():
    x = np.random.default_rng(0).standard_normal((100_000, 5))
    x[:30_000] = x[:30_000].clip(-0.5, 0.5)  # an early plateau is no level
    x[:, 1], x[:, 2], x[:, 3], x[:, 4] = x[:, 1].clip(-1, 2), x[:, 2].clip(None, 1.5), 7, np.nan
    x[5::1000] = np.nan
    none = MissingSamples()
    found = Clipped().calibrated(InMemory(x, x.shape))
    assert found == [none, Clipped(low=-1, high=2), Clipped(high=1.5), none, none]


def test_peaks_come_back_beyond_their_levels_and_the_report_claims_no_estimate():
    clipped = TONES.clip(-0.3, 0.5)
    top, bottom = clipped == 0.5, clipped == -0.3
    clipped[700:703] = np.nan
    result = bregflow.recover(clipped, **QUICK)
    (channel,), kept = result.channels, np.isfinite(clipped) & ~top & ~bottom
    np.testing.assert_array_equal(result.x[kept], TONES[kept])
    assert (result.x[top & np.isfinite(clipped)] >= 0.5).all()
    assert (result.x[bottom & np.isfinite(clipped)] <= -0.3).all()
    assert np.std(result.x - TONES) < np.nanstd(clipped - TONES) / 10
    assert (channel.estimated, channel.missing) == (None, np.sum(~kept))
    assert "samples clipped at -0.3 and 0.5" in str(result)
    assert "the error cannot be known" in str(result)


def test_a_fold_counts_peaks_that_stay_below_the_real_level_as_errors():
    measured = Measurements(TONES.clip(-0.5, 0.5), Clipped(low=-0.5, high=0.5))
    fold = measured.model.hold_out(measured, 0.1, np.random.default_rng(0))
    flattened = np.where(measured.known, TONES, 0.4 * np.sign(TONES))
    assert np.sum(fold.errors(flattened) ** 2) == pytest.approx(0.1**2 * np.sum(~measured.known))
    assert not fold.errors(np.where(measured.known, TONES, 2 * TONES)).any()


def test_keep_clips_the_signal_and_measures_how_it_comes_back():
    result = bregflow.recover(TONES, keep=0.4, **QUICK)
    assert result.channels[0].missing == pytest.approx(1200, abs=2)
    assert result.channels[0].measured.snr_db > result.channels[0].measured.baseline_snr_db + 10


def test_a_signal_without_clipping_is_unchanged_and_the_notes_say_why():
    result = bregflow.recover(TONES, **QUICK)
    np.testing.assert_array_equal(result.x, TONES)
    assert "shows no clipping" in result.notes[-1]


def test_a_square_wave_is_refused():
    with pytest.raises(bregflow.InputError, match="between the levels"):
        bregflow.recover(np.sign(TONES), declip=True)


@pytest.mark.parametrize(("name", "scaled"), [("out.wav", True), ("out.flac", True), ("out.npy", False)])
def test_an_integer_sound_is_not_clipped_again(tmp_path, name, scaled):
    loud = 1.6 * np.c_[TONES, TONES[::-1] / 2]
    soundfile.write(tmp_path / "in.wav", loud.clip(-1, 1), 8000, "PCM_16")
    result = bregflow.recover(tmp_path / "in.wav", tmp_path / name, **QUICK)
    written = soundfile.read(tmp_path / name)[0] if scaled else np.load(tmp_path / name)
    gain = 1 / np.abs(loud).max() if scaled else 1
    np.testing.assert_allclose(written, gain * loud, atol=0.02)
    assert np.sum(np.abs(written) == np.abs(written).max()) == 1
    assert any("multiplied by 0.6" in note for note in result.notes) == scaled


def test_an_unsigned_image_is_raised_as_well_as_scaled(tmp_path):
    scene = 128 + 170 * np.outer(np.sin(0.3 * np.arange(48)), np.cos(0.23 * np.arange(48)))
    Image.fromarray(scene.round().clip(0, 255).astype(np.uint8)).save(tmp_path / "in.png")
    result = bregflow.recover(tmp_path / "in.png", tmp_path / "out.png", declip=True, window=32)
    written = np.asarray(Image.open(tmp_path / "out.png"))
    assert (written.min(), written.max()) == (0, 255)
    assert np.isin(written, (0, 255)).mean() < 0.01
    assert np.corrcoef(written.ravel(), scene.ravel())[0, 1] > 0.999
    assert "raised by" in result.notes[-1]


def test_the_command_has_the_option(tmp_path):
    np.save(tmp_path / "in.npy", TONES.clip(-0.5, 0.5))
    said = command("recover", tmp_path / "in.npy", "-o", tmp_path / "out.npy", "--declip", "--window", 256)
    assert "clipped at -0.5 and 0.5" in said
    assert np.load(tmp_path / "out.npy").max() > 0.9


@pytest.mark.parametrize("seed", (0, 2, 5))
def test_short_coarse_and_gappy_series_stay_finite_and_within_their_bounds(seed):
    random = np.random.default_rng(seed)
    x = np.r_[0, 3 * random.standard_normal(3 + 9 * seed), [9] * 3].round().clip(-1 - seed, 2)
    x[1] = np.nan
    found = bregflow.recover(x, declip=True, dictionary="tv", denoise=seed == 5).x
    assert np.isfinite(found).all()
    assert (found[x == 2] >= 2).all()
