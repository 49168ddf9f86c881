import numpy as np
import pandas as pd
import pytest
import soundfile

import bregflow
from bregflow import InputError

# With the dictionary settled there is no search, which tests of everything else can do without.
QUICK = {"window": 128}


def tones(n, noise=0.01):
    places = np.arange(n)
    clean = np.sin(0.9 * places) + 0.5 * np.sin(2.1 * places + 1)
    return clean + noise * np.random.default_rng(0).standard_normal(n)


def dropped(x, keep=0.5):
    return np.where(np.random.default_rng(1).random(x.shape) < keep, x, np.nan)


def test_known_samples_keep_every_bit_and_the_estimate_is_near_the_true_error():
    x = tones(9000)
    gappy = dropped(x)
    result, missing = bregflow.recover(gappy), np.isnan(gappy)
    (channel,) = result.channels
    np.testing.assert_array_equal(result.x[~missing], x[~missing])
    rmse = np.sqrt(np.mean((result.x - x)[missing] ** 2))
    assert rmse < 0.015
    assert channel.estimated.rmse == pytest.approx(rmse, rel=0.25)
    assert channel.estimated.baseline_rmse > 0.5
    assert (channel.missing, channel.interpolation_wins, channel.long_gaps) == (missing.sum(), False, ())
    assert "split Bregman" in channel.method
    assert np.isnan(gappy).sum() == missing.sum()


def test_on_a_random_walk_interpolation_wins_and_the_report_says_so():
    result = bregflow.recover(np.random.default_rng(0).standard_normal(9000).cumsum(), keep=0.5)
    assert result.channels[0].method == "linear interpolation"
    assert "Interpolation wins" in str(result)


def test_every_second_sample_is_interpolated_as_nothing_can_tell_an_alias_from_the_truth():
    x = np.sin(0.2 * np.arange(3001))
    result = bregflow.recover(x, mask=np.arange(3001) % 2 == 0)
    assert result.channels[0].method == "cubic spline"
    np.testing.assert_allclose(result.x, x, atol=1e-3)


def test_only_the_gap_that_outlasts_the_signals_memory_is_flagged():
    x = np.convolve(np.random.default_rng(0).standard_normal(12_000), np.hanning(30), "same")
    x[1000:1004] = x[3000:3005] = x[5000:5400] = np.nan
    result = bregflow.recover(x, **QUICK)
    assert [(gap.start, gap.stop) for gap in result.channels[0].long_gaps] == [((5000,), (5400,))]
    assert "1 gap is too long" in str(result)
    assert "5000–5399" in str(result)


def test_a_gap_of_many_chunks_is_flagged_and_bridged_at_the_level_around_it():
    x = 100 + tones(150_000)
    x[9000:140_000] = np.nan
    result = bregflow.recover(x, **QUICK)
    assert [gap.length for gap in result.channels[0].long_gaps] == [131_000]
    assert np.abs(result.x - 100).max() < 3
    assert np.abs(result.x[12_000:137_000] - 100).max() < 0.1


def test_a_wide_hole_in_an_image_is_flagged_and_filled():
    image = np.random.default_rng(0).standard_normal((130, 140)).cumsum(0).cumsum(1)
    known = np.ones(image.shape, bool)
    known[10:110, 20:125] = False
    result = bregflow.recover(image, mask=known, dictionary="tv")
    assert [(gap.start, gap.stop) for gap in result.channels[0].long_gaps] == [((10, 20), (110, 125))]
    assert np.abs(result.x).max() < 1.5 * np.abs(image).max()


def test_a_short_sound_in_long_silence_is_what_the_estimate_is_made_on():
    x = np.zeros(200_000)
    x[90_000:94_000] = tones(4000)
    known = np.arange(x.size) % 1000 > 3
    result = bregflow.recover(x, mask=known, **QUICK)
    assert result.channels[0].long_gaps == ()
    assert result.channels[0].estimated.baseline_rmse > 0.3


@pytest.mark.parametrize("level", [0.0, 0.1, -7e8])
@pytest.mark.parametrize("shape", [(300,), (20, 30)])
def test_silence_and_a_constant_come_back(level, shape):
    result = bregflow.recover(dropped(np.full(shape, level)), dictionary="tv")
    np.testing.assert_array_equal(result.x, np.full(shape, level))
    assert result.channels[0].long_gaps == ()


@pytest.mark.parametrize("n", [2, 3, 17, 40])
def test_a_tiny_series_is_filled(n):
    x = np.arange(float(n))
    x[1] = np.nan
    filled = bregflow.recover(x).x
    np.testing.assert_allclose(filled, [0, 0] if n == 2 else np.arange(n), atol=1e-6)


def test_too_few_samples_give_no_estimate_instead_of_a_false_one():
    result = bregflow.recover([1.0, None, 3.0])
    assert result.channels[0].estimated is None
    assert "too few samples" in str(result)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda a, b: np.stack([a, b]),
        lambda a, b: np.stack([a, b], axis=1).astype(np.float32),
        lambda a, b: a + 1j * b,
        lambda a, b: pd.DataFrame({"a": a, "b": b}),
        lambda a, b: np.round(1000 * a).astype(np.int16),
    ],
)
def test_an_array_comes_back_in_its_own_shape(arrange):
    given = arrange(tones(8192, 0), tones(8192, 0)[::-1])
    known = np.random.default_rng(0).random(8192) < 0.8
    result = bregflow.recover(given, mask=known, **QUICK)
    assert result.x.shape == np.shape(given)
    assert result.x.dtype == (np.float64 if np.asarray(given).dtype.kind == "i" else np.asarray(given).dtype)
    assert (
        0 < np.linalg.norm(result.x - np.asarray(given)) < 0.01 * np.linalg.norm(np.asarray(given, complex))
    )


def test_masked_and_infinite_values_are_missing_and_an_empty_channel_stays_so():
    x = np.ma.masked_equal([[0.0, np.nan], [-9, np.nan], [2, np.nan], [np.inf, np.nan], [4, np.nan]], -9)
    result = bregflow.recover(x)
    np.testing.assert_allclose(result.x, np.c_[np.arange(5.0), np.full(5, np.nan)])
    assert "No sample is known" in str(result)


@pytest.mark.parametrize("options", [{"denoise": True}, {"noise_std": 0.2}])
def test_denoising_is_asked_for_and_brings_known_samples_nearer_the_truth(options):
    result = bregflow.recover(tones(8192, 0.2), window=1024, **options)
    assert result.channels[0].noise_std == pytest.approx(0.2, rel=0.25)
    assert np.std(result.x - tones(8192, 0)) < 0.08


def test_a_sound_keeps_its_format_and_its_known_samples(tmp_path):
    x = np.c_[tones(9000), -tones(9000)] / 4
    soundfile.write(tmp_path / "in.flac", x, 22_050, "PCM_24")
    known = np.random.default_rng(0).random(9000) < 0.6
    np.save(tmp_path / "mask.npy", known)
    result = bregflow.recover(
        tmp_path / "in.flac", tmp_path / "out.flac", mask=tmp_path / "mask.npy", **QUICK
    )
    before, after = (soundfile.read(tmp_path / name)[0] for name in ("in.flac", "out.flac"))
    info = soundfile.info(tmp_path / "out.flac")
    assert (result.x, info.samplerate, info.subtype) == (None, 22_050, "PCM_24")
    np.testing.assert_array_equal(after[known], before[known])
    assert 0 < np.std((after - before)[~known]) < 0.005


def test_a_long_file_is_never_read_whole(tmp_path, monkeypatch):
    from bregflow.files import Recording

    x = np.sin(np.arange(3_000_000) / 50)
    x[1_500_000] = np.nan
    np.save(tmp_path / "in.npy", x)
    lengths, read = [], Recording.read
    monkeypatch.setattr(Recording, "read", lambda self, a, b: lengths.append(b - a) or read(self, a, b))
    bregflow.recover(tmp_path / "in.npy", tmp_path / "out.npy", **QUICK)
    assert max(lengths) < 600_000
    assert np.load(tmp_path / "out.npy")[1_500_000] == pytest.approx(np.sin(30_000), abs=1e-3)


def test_a_cluster_gives_the_bits_that_this_process_does():
    x = tones(1_100_000)
    x[5::100_003] = x[524_285:524_290] = np.nan
    here, there = bregflow.recover(x, **QUICK), bregflow.recover(x, workers=1, **QUICK)
    np.testing.assert_array_equal(here.x, there.x)
    assert here.channels == there.channels


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        ([np.nan] * 5, {}, "no sample of the signal is known"),
        ([], {}, "shape of a series"),
        (["a", "b"], {}, "array of numbers"),
        ([1, 1e300, np.nan], {}, "above the limit"),
        ([1e-200, 0, np.nan], {}, "below the limit"),
        ([1, 2], {"keep": 50}, "at most 1"),
        ([1, 2], {"keep": 0}, "keep"),
        ([1, 2], {"keep": 0.5, "mask": [1, 0]}, "give one"),
        ([1, 2], {"mask": [1, 0, 1]}, r"shape \(3,\)"),
        ([1, 2], {"mask": [[1], [1, 0]]}, "the mask must be"),
        ([1, 2], {"noise_std": -1}, "noise_std"),
        ([1, 2], {"seed": -1}, "seed"),
        ([1, 2], {"dictionary": "dct"}, "fourier, wavelet, tv"),
        ([1, 2], {"window": 30}, "multiple of 4"),
        ([1, 2], {"window": 64, "dictionary": "tv"}, "only the fourier"),
        (np.ones((20, 20)), {"window": 1024}, "at most 64"),
        ([1, 2], {"colum": 1}, "no option 'colum'"),
        ([1, 2], {"workers": 1, "scheduler": "x"}, "give one"),
    ],
)
def test_bad_input_is_refused_with_its_cause(signal, options, message):
    with pytest.raises(InputError, match=message):
        bregflow.recover(signal, **options)
