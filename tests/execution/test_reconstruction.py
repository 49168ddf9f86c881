import shutil
import subprocess

import numpy as np
import pytest
from scipy import fft

import bregflow
from benchmarks import mri
from benchmarks.mri import coil_maps, dft, full_scan, random_mask, snr_db
from bregflow import InputError

HEAD = mri.head()[2:254, 22:242].reshape(63, 4, 55, 4).mean(axis=(1, 3))
LINES, POINTS = (random_mask(HEAD.shape, pattern, 2.5, centre=12) for pattern in ("lines", "points"))
FULL = full_scan(HEAD, 4, noise_db=35)


def zero_filled(kspace):
    return np.linalg.norm(dft(kspace.conj()), axis=0)


@pytest.mark.parametrize(
    ("mask", "coils", "pattern"),
    [
        (LINES, 4, "lines"),
        (random_mask(HEAD.shape[::-1], "lines", 2.5, centre=12).T, 2, "lines"),
        (POINTS, 1, "points"),
        (np.arange(63)[:, None] >= 24, 1, "lines"),
    ],
    ids=["rows", "columns", "one coil", "partial Fourier"],
)
def test_it_beats_zero_filling_in_the_inputs_units_and_says_so(mask, coils, pattern):
    full = full_scan(HEAD, coils, noise_db=35)
    image = bregflow.reconstruct(full * mask)
    assert snr_db(HEAD, abs(image.x)) > snr_db(HEAD, zero_filled(full * mask)) + 4
    assert snr_db(full, image.kspace) > snr_db(full, full * mask) + 4
    np.testing.assert_allclose(dft(image.maps * image.x), image.kspace, atol=1e-5 * abs(full).max())
    (report,) = image.slices
    assert (report.pattern, report.warnings) == (pattern, ())
    assert report.estimated.snr_db > report.estimated.baseline_snr_db + 2
    np.testing.assert_array_equal(bregflow.reconstruct(full * mask, **vars(report.settings)).x, image.x)


def test_more_noise_gets_a_higher_penalty():
    pinned = {"regularizer": "tv", "reweight": True, "refine_maps": False}
    quiet, noisy = (bregflow.reconstruct(full_scan(HEAD, 4, db) * POINTS, **pinned) for db in (50, 15))
    assert noisy.slices[0].settings.penalty > 10 * quiet.slices[0].settings.penalty
    assert "total variation" in str(noisy)


def test_the_maps_of_an_object_that_fills_the_field_are_refined():
    truth = HEAD[15:55, 12:48] + 50
    kspace = full_scan(truth, 4, 40) * random_mask(truth.shape, "points", 2.5, centre=12)
    chosen, plain = (bregflow.reconstruct(kspace, refine_maps=refine) for refine in (None, False))
    assert chosen.slices[0].settings.refine_maps
    assert snr_db(truth, abs(chosen.x)) > snr_db(truth, abs(plain.x)) + 5


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_nan_and_a_dead_coil_change_nothing(unit):
    expected = bregflow.reconstruct(FULL * LINES, penalty=0.01)
    kspace = np.where(LINES, [*(unit * FULL), np.nan * FULL[0]], np.nan)
    found = bregflow.reconstruct(kspace, penalty=0.01)
    assert snr_db(expected.kspace, found.kspace[:4] / unit) > 60
    assert found.slices[0].estimated is None


def test_given_maps_need_no_calibration_region_and_fix_the_phase_and_size():
    maps, truth = 1e3 * coil_maps(4, HEAD.shape) * np.linspace(1, 2, 55), HEAD * np.exp(0.7j)
    kspace = dft(maps * truth) * (np.arange(63) % 2 == 1)[:, None]
    assert snr_db(truth, bregflow.reconstruct(kspace, maps=maps, penalty=1e-5).x) > 30
    with pytest.raises(InputError, match=r"no calibration region.* 1 × 33 points.*--maps"):
        bregflow.reconstruct(kspace)


@pytest.mark.parametrize("mask", [LINES, 1])
def test_maps_that_do_not_fit_and_an_image_that_is_rolled_get_a_warning(mask):
    def said(kspace, **options):
        return str(bregflow.reconstruct(kspace * mask, penalty=1e-3, **options))

    maps, small = coil_maps(4, HEAD.shape), np.pad(HEAD[::2, ::2], [(15, 16), (13, 14)])
    assert "Warning" not in said(dft(maps * HEAD), maps=maps)
    assert "the maps are not of these coils" in said(dft(maps * HEAD), maps=maps[::-1])
    assert "may be rolled by half" in said(fft.fftshift(fft.fft2(maps * small), (1, 2)))


def test_a_full_scan_comes_back_exactly():
    image = bregflow.reconstruct(FULL)
    assert snr_db(FULL, image.kspace) > 100
    assert snr_db(zero_filled(FULL), abs(image.x)) > 100
    assert snr_db(HEAD * 1j, bregflow.reconstruct(dft(HEAD * 1j)).x) > 100


def test_accelerate_measures_against_the_full_scan():
    image = bregflow.reconstruct(FULL, accelerate=3, pattern="points", penalty=1e-3)
    (report,) = image.slices
    assert report.sampled == pytest.approx(1 / 3, abs=0.001)
    assert report.measured.snr_db == pytest.approx(snr_db(zero_filled(FULL), abs(image.x)), abs=0.01)
    assert report.measured.snr_db > report.measured.baseline_snr_db + 4


def test_a_volume_is_its_slices_even_if_some_are_empty_or_noise():
    noise = np.random.default_rng(0).standard_normal((*FULL.shape, 2)) @ [1, 1j]
    volume = np.stack([FULL, 0 * FULL, noise]) * LINES
    image = bregflow.reconstruct(volume.transpose(2, 3, 1, 0), axes="rows,columns,coils,slices")
    np.testing.assert_array_equal(image.x[0], bregflow.reconstruct(volume[0]).x)
    assert not image.x[1].any()
    assert 0 < np.linalg.norm(image.x[2]) < np.linalg.norm(noise)
    assert image.kspace.shape == (63, 55, 4, 3)


@pytest.mark.parametrize("shape", [(2, 2), (3, 7), (2, 9, 8)])
def test_the_smallest_scans_are_solved(shape):
    kspace = dft(np.random.default_rng(0).random(shape))
    kspace[..., 0, 0] = 0
    assert snr_db(kspace, bregflow.reconstruct(kspace).kspace) > 5


@pytest.mark.parametrize(
    ("kspace", "options", "cause"),
    [
        (fft.ifftshift(FULL * LINES, (1, 2)), {}, "not centred.*fftshift"),
        (fft.ifftshift(FULL[0], 1), {}, "not centred.*fftshift"),
        (FULL[:, 22:], {}, "not centred.*pad a partial scan"),
        (FULL * ~np.pad(np.ones((23, 23), bool), [(20, 20), (16, 16)]), {}, "no calibration region"),
        (FULL * np.stack([LINES, POINTS] * 2), {}, "different points.*--axes slices"),
        (np.where([LINES, POINTS], FULL[0], np.nan), {}, "different points.*--axes slices"),
        (FULL, {"pattern": "points"}, "give both"),
        (0 * FULL, {}, "no measurement"),
        (FULL * LINES, {"accelerate": 2}, "on a full scan"),
        (FULL, {"accelerate": 20}, "too few to calibrate"),
        (FULL, {"accelerate": 0.25}, "at least 1"),
        (FULL, {"pattern": "spiral"}, "lines or points"),
        (FULL, {"maps": np.ones((3, 63, 55))}, "each coil needs a map"),
        (FULL, {"maps": np.zeros(FULL.shape)}, "zero or NaN throughout"),
        (FULL, {"penalty": 0}, "> 0"),
        (FULL, {"regularizer": "l1"}, "wavelet or tv"),
        (FULL, {"output": "image.jpg"}, "end its name in"),
    ],
)
def test_bad_input_is_refused_with_its_cause(kspace, options, cause):
    with pytest.raises(InputError, match=cause):
        bregflow.reconstruct(kspace, **options)


@pytest.mark.slow
def test_on_a_real_brain_it_predicts_hidden_points_better_than_bart(shared_data):
    kspace, score = mri.brain(shared_data / "signals")
    image = bregflow.reconstruct(kspace)
    assert score(image.x, image.kspace) > 11.4


needs_bart = pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")


@pytest.mark.slow
@needs_bart
@pytest.mark.parametrize("pattern", ["lines", "points"])
def test_on_a_simulated_scan_it_beats_bart_by_a_decibel(pattern):
    kspace, score = mri.simulated(mri.head()[32:224, 32:224], 4, pattern, noise_db=30)
    image = bregflow.reconstruct(kspace)
    assert score(image.x, image.kspace) > mri.bart(kspace, score)[0] + 1


@pytest.mark.slow
@needs_bart
def test_it_reads_barts_files_and_bart_reads_its_own_image_back(tmp_path):
    def bart(line):
        subprocess.run(["bart", *line.split()], cwd=tmp_path, check=True, capture_output=True)

    for line in (
        "phantom -x 64 -s 4 -k wide",
        "resize -c 1 48 wide k",
        "ecalib -m1 k maps",
        "fft -ui 3 k coils",
    ):
        bart(line)
    bart("fmac -C -s 8 coils maps theirs")
    bregflow.reconstruct(tmp_path / "k.cfl", tmp_path / "ours.cfl", maps=tmp_path / "maps.cfl", workers=1)
    bart("nrmse -t 1e-4 theirs ours")
