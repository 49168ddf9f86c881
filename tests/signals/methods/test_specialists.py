import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import signal

from benchmarks.recovery_peers import _burg as plain_burg
from bregflow.signals.methods import autoregression, shrinkage
from bregflow.signals.methods.blends import Baseline, Blend, Sparse
from bregflow.signals.methods.specialists import (
    AcrossChannels,
    Autoregression,
    Declipping,
    Extrapolation,
    Resonances,
    Shrinkage,
)
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.clipped import Clipped
from bregflow.signals.models.missing import MissingSamples

NOISE = np.random.default_rng(0).standard_normal((3, 4000))
TONES = sum(np.sin(rate * np.arange(4000) + 1) for rate in (0.21, 0.3301, 1.52)) + 1e-3 * NOISE[0]


def error(method, x, lost, companions=None):
    """Relative, on the lost samples. The others must come back as they were."""
    filled = method.fill(Measurements(np.where(lost, np.nan, x), MissingSamples(), 0, companions))
    np.testing.assert_allclose(filled[~lost], x[~lost], atol=1e-5 * np.abs(x).max())
    return np.linalg.norm((filled - x)[lost]) / np.linalg.norm((x - x.mean())[lost])


def gaps(*spans):
    return np.isin(np.arange(4000), np.r_[spans])


def test_compiled_burg_agrees_with_the_plain_one_and_sees_nothing_in_a_gap():
    x, ones = signal.lfilter([1], [1, -1.2, 0.7], NOISE[0]).astype(np.float32), np.ones(4000, np.float32)
    np.testing.assert_allclose(autoregression._burg(x, ones, ones > 0, 6), plain_burg(x, 6), atol=1e-4)
    x[1000:1100] = 1e6
    np.testing.assert_allclose(autoregression._burg(x, ones, x < 1e6, 2), [1, -1.2, 0.7], atol=0.03)


def test_compiled_shrinkage_agrees_with_its_formula():
    found = NOISE[0, :120].reshape(10, 12).astype(np.float32)
    c = found.copy().view(np.complex64)
    energy = signal.convolve(np.abs(c) ** 2, shrinkage._NEIGHBOURS[:, None], "same")
    shrinkage._shrink(found, np.float32(1), shrinkage._NEIGHBOURS)
    assert 0 < np.mean(energy > 1) < 1
    np.testing.assert_allclose(found.view(np.complex64), c * (1 - 1 / energy).clip(0), atol=1e-5)


@pytest.mark.parametrize(
    "lost",
    [gaps(np.s_[2000:2150]), gaps(np.s_[900:960], np.s_[975:1000]), gaps(np.s_[:40]), gaps(np.s_[3950:3998])],
    ids=["alone", "two close together", "at the start", "near the end"],
)
def test_autoregression_carries_tones_across_a_dropout(lost):
    assert error(Autoregression(64), 1e9 * (TONES + 50), lost) < 0.03


def test_shrinkage_carries_tones_across_a_dropout():
    assert error(Shrinkage(512), TONES, gaps(np.s_[2000:2150])) < 0.05


def test_declipping_restores_peaks_and_its_last_pass_helps_within_the_bounds():
    measured = Measurements(TONES.clip(-2.4, 2.6), Clipped(low=-2.4, high=2.6))
    filled, lost = Declipping(256).fill(measured), ~measured.known
    first = shrinkage.shrink_socially(measured, [16], shrinkage.FOR_GAPS)
    refined = autoregression.over_peaks(measured, first, 32)
    assert np.std((filled - TONES)[lost]) < 0.01
    assert np.std((refined - TONES)[100:-100]) < np.std((first - TONES)[100:-100]) / 3
    np.testing.assert_allclose(measured.model.finish(measured, refined), refined, atol=1e-5)


def test_a_complex_series_gains_from_being_solved_as_one():
    t, random = np.arange(200), np.random.default_rng(1)
    z = sum(np.exp(1j * rate * t - t / 150) for rate in random.uniform(-3, 3, 8))
    lost = (random.random(200) < 0.72) & (t > 0)
    for own, other in ((z.real, z.imag), (z.imag, z.real)):
        together = error(Resonances(True), own, lost, np.where(lost, np.nan, other)[:, None])
        assert together < min(0.1, error(Resonances(False), own, lost) / 3)


def test_an_edge_and_a_texture_are_carried_through_a_hole():
    rows, columns = np.indices((64, 70))
    image = np.tanh((rows + 0.5 * columns - 48) / 2) + 0.3 * np.sin(0.9 * columns)
    lost = (np.abs(rows - 31.5) < 8) & (np.abs(columns - 33.5) < 8)
    assert error(Extrapolation(48), image, lost) < error(Baseline("linear"), image, lost) / 2


@pytest.mark.parametrize("autoregressive", [True, False])
def test_a_channel_is_predicted_from_a_delayed_copy_even_where_others_are_missing(autoregressive):
    x, lost = NOISE[0] + 0.05 * NOISE[1], gaps(np.s_[500:700], np.s_[3900:3990])
    companions = np.c_[1e6 * np.roll(NOISE[0], 2), np.where(lost, np.nan, NOISE[2]), np.full(4000, np.nan)]
    assert error(AcrossChannels(4, autoregressive), x, lost, companions) < 0.08


def test_every_method_is_read_back_from_a_store_as_itself():
    methods = Shrinkage(64), Declipping(64), Autoregression(8), Resonances(True), Extrapolation(24)
    methods += AcrossChannels(3, True), Baseline("cubic", 8), Sparse("tv", "local", order=24)
    blend, adapter = Blend(tuple((1 / 8, method) for method in methods)), TypeAdapter(Blend)
    assert adapter.validate_python(adapter.dump_python(blend, mode="json")) == blend


def test_what_the_other_channels_leave_is_carried_across_the_gap():
    x, lost, companions = NOISE[1] + TONES, gaps(np.s_[2000:2150]), NOISE[1][:, None]
    assert error(AcrossChannels(0, False, 64), x, lost, companions) < 0.1
    assert error(AcrossChannels(0, False), x, lost, companions) > 0.5
