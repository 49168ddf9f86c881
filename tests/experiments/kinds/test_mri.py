import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import bregflow
from benchmarks.mri import full_scan, head, random_mask
from bregflow import InputError
from bregflow.dashboard import site
from bregflow.dashboard.catalog import Catalog
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kinds.mri import KIND
from bregflow.files.scans.reading import open_scan

FULL = full_scan(head().reshape(32, 8, 32, 8).mean(axis=(1, 3)), 2, 40).astype(np.complex64)
MASK = random_mask((32, 32), "lines", 2, centre=8)
FOLDER = {"kind": "mri", "input": "scans", "output": "images", "settings": {"penalty": 0.01}}


@pytest.fixture(autouse=True)
def scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scans").mkdir()
    np.save("scans/a.npy", np.stack([FULL, 2 * FULL, 3 * FULL]) * MASK)


def computed(spec):
    with Job(spec, "run.zarr", workers=0) as job:
        job.run()
        return job.computed


def test_a_folder_goes_to_zarr_and_to_files_and_only_new_scans_are_computed():
    np.save("scans/shifted.npy", np.fft.fftshift(FULL))
    assert computed(FOLDER) == 3
    run, expected = bregflow.open_run("run.zarr"), bregflow.reconstruct("scans/a.npy", penalty=0.01).x
    stored = zarr.open_array(f"run.zarr/reconstructions/{run.cells['reconstruction'][0]}/image")
    np.testing.assert_array_equal(stored[:], expected)
    np.testing.assert_array_equal(np.load("images/a.npy"), expected)
    assert "not centred" in run.table("skipped").set_index("file")["reason"]["shifted.npy"]

    np.save("scans/b.npy", FULL * MASK)
    for chunk in Path("run.zarr").glob("*/*/*/c/0"):
        shutil.rmtree(chunk)
    assert computed(FOLDER) == 1
    np.testing.assert_array_equal(stored[:], expected)
    Path("scans/b.npy").write_text("damaged")
    assert computed(FOLDER) == 0
    assert "from an earlier run" in site.page(Catalog("."), {"run": "run.zarr", "file": "b.npy"}).subject
    np.save("scans/b.npy", 2 * FULL * MASK)
    with pytest.raises(InputError, match="have changed"):
        computed(FOLDER)
    with pytest.raises(InputError, match=r"settings\.penalty is 0\.01 in the store"):
        computed(FOLDER | {"settings": {}})


def test_a_users_file_under_an_outputs_name_is_kept_and_a_pair_stays_together():
    Path("images").mkdir()
    Path("images/a.npy.hdr").write_text("mine")
    run = bregflow.run(FOLDER | {"format": "cfl"}, "run.zarr", workers=0)
    assert Path("images/a.npy.hdr").read_text() == "mine"
    (written,) = run.table("renamed")["written_as"]
    assert open_scan(written).shape == (3, 1, 32, 32)
    with pytest.raises(InputError, match="no file in scans can be used"):
        computed(FOLDER | {"output": "scans"})


def test_a_warning_is_stored_printed_and_shown():
    np.save("maps.npy", np.ones((2, 32, 32)) * np.reshape([1, -1], (2, 1, 1)))
    np.save("scan.npy", [FULL[0], FULL[0]])
    run = bregflow.run({"kind": "mri", "input": "scan.npy", "maps": "maps.npy"}, "run.zarr", workers=0)
    (warning,) = KIND.printed(run.spec, run.tables)["Warnings"]["warnings"]
    assert "explains only 0%" in warning
    assert warning in site.page(Catalog("."), {"run": "run.zarr"}).finding


def test_quality_falls_with_acceleration_and_the_dashboard_shows_both():
    np.save("full.npy", FULL)
    spec = {"kind": "mri", "input": "full.npy", "problem": {"acceleration": [1, 2, 5], "pattern": "points"}}
    cells = bregflow.run(spec, "run.zarr", workers=0).cells[1:].reset_index()
    assert list(cells["sampled"]) == pytest.approx([1 / 2, 1 / 5], abs=0.001)
    assert cells["snr_db"].is_monotonic_decreasing
    assert (cells["snr_db"] > cells["baseline_snr_db"] + 2).all()
    assert (cells["estimated_snr_db"] > cells["baseline_estimated_snr_db"]).all()

    page = site.page(Catalog("."), {"run": "run.zarr", "acceleration": "5"})
    assert [chart.title for chart in page.charts[:4]] == [
        "Mask",
        "Zero filling",
        "Reconstruction",
        "Original",
    ]
    plain, ours = (chart.layers[0].pixels[..., 0].mean() for chart in page.charts[4:])
    assert 0 < ours < plain
    assert page.charts[0].layers[0].pixels.mean() / 255 == pytest.approx(1 / 5, abs=0.001)
    assert f"{cells['snr_db'][1]:.1f} dB" in page.finding
    (curves,) = site.page(Catalog("."), {"run": "run.zarr", "view": "quality"}).charts
    assert list(curves.layers[0].y) == list(cells["snr_db"])
    assert "1 is left out" in curves.caveat
    assert site.page(Catalog("."), {"run": "run.zarr"}).finding.startswith("From 50%")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"problem": {"acceleration": 0.5}}, "greater than or equal to 1"),
        ({"settings": {"penalty": -1}}, "settings: penalty is -1"),
        ({"settings": {"regulariser": "tv"}}, "did you mean 'regularizer'"),
        ({"output": "one.npy"}, "is one file"),
        ({"maps": "scans"}, "keep them apart"),
        ({"output": "run.zarr/images"}, "into the run"),
    ],
)
def test_a_bad_spec_is_refused_before_anything_is_written(keys, cause):
    with pytest.raises(InputError, match=cause):
        computed(FOLDER | keys)
    assert not Path("run.zarr").exists()
