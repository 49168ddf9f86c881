"""Naming the damage, what the report says of it, and the choice of method for each kind."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import soundfile
from PIL import Image
from scipy import ndimage

import bregflow
from bregflow.signals.evidence.scores import Score
from bregflow.signals.methods.blends import Baseline, Blend
from bregflow.signals.methods.interpolation import cubic
from bregflow.signals.models.levels import find_levels
from bregflow.signals.report import doubts
from bregflow.signals.selection.planning import Plan
from bregflow.signals.silence import find_silences
from bregflow.signals.sources import InMemory
from tests.released.probes import command

NOISE = np.random.default_rng(0).standard_normal((3, 900))
TONES = sum(np.sin(rate * np.arange(900) + 1) for rate in (0.21, 0.3301, 0.5207)) / 3
PICTURE = 128 + 300 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((48, 50)), 3)
HOLE = np.pad(np.ones((6, 6), bool), [(20, 22), (20, 24)])


def reader(x):
    return InMemory(x[:, None], (len(x), 1))


def test_an_outage_is_filled_from_the_other_channels_also_in_a_run(tmp_path):
    x = np.c_[NOISE[0] + 0.1 * NOISE[1], NOISE[0], NOISE[2]]
    gappy = x.copy()
    gappy[300:340, 0] = np.nan
    np.save(tmp_path / "in.npy", gappy)
    result = bregflow.recover(gappy)
    assert np.std((result.x - x)[300:340, 0]) < 0.15
    assert "Method:    prediction from the other channels" in str(result)
    spec = {"kind": "signal", "input": tmp_path / "in.npy", "output": tmp_path / "out.npy"}
    bregflow.run(spec, tmp_path / "run", workers=0)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), result.x)


def test_a_complex_sample_that_is_nan_lacks_both_parts():
    t, random = np.arange(128), np.random.default_rng(1)
    z = sum(np.exp(1j * rate * t - t / 90) for rate in random.uniform(-3, 3, 6))
    lost = (random.random(128) < 0.65) & (t > 0)
    result = bregflow.recover(np.where(lost, np.nan, z))
    assert [channel.missing for channel in result.channels] == [lost.sum()] * 2
    assert np.std(result.x - z) < 0.05 * np.std(z)


@pytest.mark.parametrize(
    ("x", "bounds"), [(TONES.clip(0), (0, np.inf)), ((90 + 40 * TONES).clip(None, 100), (0, 100))]
)
def test_a_fill_respects_an_evident_bound(x, bounds):
    gappy = np.where(NOISE[0] < -0.3, np.nan, x)
    filled = bregflow.recover(gappy, window=128).x
    np.testing.assert_array_equal(filled, filled.clip(*bounds))
    assert np.isin(filled[np.isnan(gappy)], bounds).any()


def test_dithered_clipping_is_found_and_a_plain_tone_or_noise_is_not():
    x, dither = np.random.default_rng(0).standard_normal((2, 20_000))
    ((low, high),) = find_levels(reader(x.clip(-1, 1.5) + 0.002 * dither))
    assert (low.value, high.value) == pytest.approx((-0.99, 1.49), abs=0.015)
    for plain in (x, np.sin(0.3 * np.arange(20_000)).round(3), x.round(), np.exp(x)):
        assert not any(level and level.is_plain for level in find_levels(reader(plain))[0])


def test_a_clipped_file_gets_a_pointer_and_rainfall_does_not():
    assert "looks clipped at -0.5 and 0.5; --declip" in bregflow.recover(TONES.clip(-0.5, 0.5)).notes[0]
    assert bregflow.recover(TONES.clip(0)).notes == bregflow.recover(TONES).notes == ()


def test_a_spec_declips_its_inputs_and_lowers_the_gain(tmp_path):
    soundfile.write(tmp_path / "in.wav", (1.6 * TONES).clip(-1, 1), 8000, "PCM_16")
    spec = {"kind": "signal", "input": tmp_path / "in.wav", "output": tmp_path / "out", "declip": True}
    run = bregflow.run(spec, tmp_path / "run", workers=0)
    np.testing.assert_allclose(
        soundfile.read(tmp_path / "out/in.wav")[0], TONES / np.abs(TONES).max(), atol=0.03
    )
    assert "multiplied by 0.6" in run.table("scaled")["gain"][0]
    with pytest.raises(bregflow.InputError, match="declip"):
        bregflow.run(spec | {"problem": {"delta": 0.5}}, tmp_path / "other", workers=0)


def test_silences_are_found_across_slices_but_not_at_the_ends_or_in_a_fade():
    x = np.round(1000 * np.sin(0.3 * np.arange(200_000)))
    x[150_000:160_000] = np.round(np.sin(0.01 * np.arange(10_000)))
    dropouts = [[500, 508], [65_530, 65_536], [70_000, 131_075]]
    for start, stop in [[0, 100], *dropouts, [199_000, 200_000]]:
        x[start:stop] = 0
    x[65_536:65_540] = 0
    assert find_silences(reader(x))[0].tolist() == [[500, 508], [65_530, 65_540], [70_000, 131_075]]


def test_silence_is_pointed_out_and_can_be_named_as_the_dropout(tmp_path):
    soundfile.write(tmp_path / "in.wav", TONES * (np.arange(900) // 20 != 22), 8000, "PCM_24")
    assert "1 sudden silence; --missing silence" in bregflow.recover(tmp_path / "in.wav").notes[-1]
    assert "20 of 900 samples missing" in command(
        "recover", tmp_path / "in.wav", "-o", tmp_path / "out.wav", "--missing", "silence"
    )
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0], TONES, atol=0.01)


@pytest.mark.parametrize("painted", [True, False])
def test_an_inverted_mask_is_questioned_and_an_option_takes_it(tmp_path, painted):
    image, mask, out = (tmp_path / name for name in ("in.png", "mask.png", "out.png"))
    Image.fromarray(np.where(HOLE & painted, 0, PICTURE).astype(np.uint8)).save(image)
    Image.fromarray(HOLE).save(mask)
    with pytest.raises(bregflow.InputError, match=r"keeps only 1\.5% .* --mask-marks damage"):
        bregflow.recover(image, out, mask=mask)
    with pytest.raises(bregflow.InputError, match="looks inverted"):
        bregflow.run({"kind": "signal", "input": image, "mask": mask}, tmp_path / "run", workers=0)
    assert not out.exists()
    said = command(
        "recover", image, "-o", out, "--mask", mask, "--mask-marks", "damage", "--dictionary", "tv"
    )
    assert "36 of 2,400 samples missing" in said
    assert "PSNR" in said


def test_a_sparse_or_confirmed_mask_is_not_questioned():
    sparse = np.random.default_rng(0).random(HOLE.shape) < 0.05
    for mask, marks in ((sparse, None), (HOLE, "known")):
        result = bregflow.recover(PICTURE, mask=mask, mask_marks=marks, dictionary="tv")
        assert result.channels[0].missing == np.sum(~mask)
    with pytest.raises(bregflow.InputError, match="known, damage"):
        bregflow.recover(PICTURE, mask=HOLE, mask_marks="white")


def test_psnr_is_against_the_range_of_the_format():
    image = PICTURE.astype(np.uint8)
    (channel,) = bregflow.recover(image, keep=0.5, dictionary="tv").channels
    assert channel.measured.psnr_db == pytest.approx(20 * np.log10(255 / channel.measured.rmse))


def test_gaps_are_placed_in_dates_and_in_seconds(tmp_path):
    days = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=200), "level": NOISE[0, :200].round(2)})
    days.drop(range(31, 60)).to_csv(tmp_path / "in.csv", index=False)
    assert "a guess: 2024-02-01 to 2024-02-29" in str(bregflow.recover(tmp_path / "in.csv", dictionary="tv"))
    soundfile.write(tmp_path / "in.wav", NOISE[0] / 9, 1000)
    result = bregflow.recover(tmp_path / "in.wav", mask=np.arange(900) // 100 != 4, dictionary="tv")
    assert "a guess: 0.4000 to 0.5000 s" in str(result)


def test_traces_that_stay_unfilled_are_explained_by_the_layout():
    gather = np.tile(TONES[:200], (6, 1))
    gather[2] = np.nan
    assert "1 channel of 6 cannot be filled" in (note := bregflow.recover(gather).notes[-1])
    assert "--layout image" in note


@pytest.mark.parametrize(("n", "start"), [(900, 600), pytest.param(60_000, 40_000, marks=pytest.mark.slow)])
def test_a_sensor_that_stays_dead_follows_the_others(n, start):
    source, noise = np.random.default_rng(0).standard_normal((2, n))
    x = np.c_[5 + 2 * source + 0.1 * noise, source]
    gappy = x.copy()
    gappy[start:, 0] = gappy[100:102] = np.nan
    assert np.std((bregflow.recover(gappy).x - x)[start:, 0]) < 0.3


def test_short_gaps_do_not_vouch_for_a_spline_across_a_long_one():
    x = np.sin(np.arange(500) / 70)
    known = np.ones(500, bool)
    known[200:380] = known[[30, 77, 420]] = False
    line = np.interp(np.arange(500), np.flatnonzero(known), x[known])
    np.testing.assert_allclose(cubic(x, known)[200:380], line[200:380])
    assert (cubic(x, known) != line)[[30, 77, 420]].all()


def test_a_wide_range_is_no_warning_if_all_of_it_is_exact():
    plan = Plan(Blend.of(Baseline("cubic")), 0.0, 1, 1, 1, held_out=Score(1, 1.0, 1e-28))
    assert not list(doubts(replace(plan, snr_interval=(262, 290))))
    assert "as low as 62 dB" in next(doubts(replace(plan, snr_interval=(62, 290))))
