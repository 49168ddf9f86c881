import json
from pathlib import Path

import numpy as np
import pytest

import bregflow
from benchmarks.mri import full_scan, head, random_mask
from bregflow_flows.cli import main

FULL = full_scan(head().reshape(32, 8, 32, 8).mean(axis=(1, 3)), 2, 40).astype(np.complex64)
KSPACE = FULL * random_mask((32, 32), "lines", 2, centre=8)


@pytest.fixture
def says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("k.npy", KSPACE)
    Path("k.hdr").write_text("# Dimensions\n32 32 1 2\n")
    Path("k.cfl").write_bytes(KSPACE.transpose(1, 2, 0).tobytes("F"))

    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code or 0, "".join(capsys.readouterr())

    return call


def test_it_writes_the_image_and_reports_the_error_beside_zero_fillings(says):
    status, text = says("reconstruct k.cfl -o x.npy --report report.json --no-reweight")
    np.testing.assert_array_equal(np.load("x.npy"), bregflow.reconstruct(KSPACE, reweight=False).x)
    (report,) = json.loads(Path("report.json").read_text())["slices"]
    assert status == 0
    assert "32 rows × 32 columns × 2 coils" in text
    assert "SNR {snr_db:.1f} dB; zero filling {baseline_snr_db:.1f} dB".format(**report["estimated"]) in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("k.npy", "-o OUT"),
        ("k.npy -o k.npy", "is the input"),
        ("k.cfl -o k.hdr", "is the input"),
        ("k -o x.npy --report k.hdr", "is the input"),
        ("k.npy --maps k.cfl -o k.cfl", "is the input"),
        ("k.npy -o x.cfl --report x.hdr", "its own name"),
        ("absent.npy -o x.npy", "No such file"),
    ],
)
def test_a_refusal_changes_nothing(says, line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, text = says(f"reconstruct {line}")
    assert (status, cause in text) == (2, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(("name", "status"), [("k.npy", 2), ("k.cfl", 2), ("volume.npy", 2), ("coil.npy", 0)])
def test_recover_points_here(says, name, status):
    np.save("volume.npy", [KSPACE] * 2)
    np.save("coil.npy", KSPACE[0])
    found, text = says(f"recover {name} -o x.npy")
    assert (found, "bregflow reconstruct" in text) == (status, True)


def test_recover_does_not_take_a_complex_image_for_kspace(says):
    np.save("image.npy", head()[::8, ::8] * np.exp(1j))
    status, text = says("recover image.npy -o x.npy")
    assert (status, "reconstruct" in text) == (0, False)


@pytest.mark.slow
def test_a_folder_is_a_flow_that_resumes(says):
    Path("scans").mkdir()
    for file in Path().glob("k.*"):
        file.rename("scans" / file)
    assert (
        "2 slices computed, 0 already there"
        in says("reconstruct scans -o images --format png --workers 1")[1]
    )
    assert "0 slices computed, 2 already there" in says("reconstruct scans -o images --untracked")[1]
    assert {"k.cfl.png", "k.npy.png", "k.hdr"} <= {path.name for path in Path("images").iterdir()}
