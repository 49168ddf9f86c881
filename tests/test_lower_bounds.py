"""The lower bounds of pyproject.toml, installed exactly, beside the latest of everything that they need."""

import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.deploy import live

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
DEVELOPMENT = ("dev", "bench")
EXTRAS = {
    name: listed for name, listed in PROJECT["optional-dependencies"].items() if name not in DEVELOPMENT
}
REQUIRED = [*PROJECT["dependencies"], *(entry for listed in EXTRAS.values() for entry in listed)]

SESSION = """
bregflow run spec.toml --store run.zarr --workers 1
python -c 'import xarray; print(xarray.open_zarr("run.zarr", group="summary")["probability"].values)'
bregflow report run.zarr -o report.html
bregflow export run.zarr trials -o trials.parquet
bregflow export run.zarr || test $? = 2
bregflow solve problem.npz -o x.npy
bregflow recover gaps.csv -o filled.csv
bregflow serve --check
python -c 'import dask_jobqueue, dask_kubernetes.operator, s3fs'
python -c 'import h5py, imagecodecs, openpyxl, pywt, soundfile, tifffile'
"""


def test_every_requirement_has_a_lower_bound():
    assert [entry for entry in REQUIRED if ">=" not in entry] == []


@pytest.mark.slow
def test_the_commands_work_with_the_oldest_versions_allowed(tmp_path):
    venv, oldest = tmp_path / "venv", [entry.replace(">=", "==") for entry in REQUIRED]
    assert live.run("uv", "venv", "--python", sys.executable, venv).returncode == 0
    installed = live.run("uv", "pip", "install", "--python", venv, ROOT, *oldest)
    if "Failed to fetch" in installed.stderr:
        pytest.skip(f"the package index is out of reach: {installed.stderr}")
    assert installed.returncode == 0, installed.stderr

    (tmp_path / "spec.toml").write_text("trials = 4\nproblem = {n = 32, delta = 0.5, rho = [0.1, 0.9]}")
    A, x = np.random.default_rng(0).standard_normal((20, 40)), np.eye(40)[3]
    np.savez(tmp_path / "problem.npz", A=A, b=A @ x)
    tone = np.sin(np.arange(256) / 5)
    np.savetxt(tmp_path / "gaps.csv", np.where(np.arange(256) % 9 == 4, np.nan, tone))
    variables = {"PATH": f"{venv}/bin", "PYTHONPATH": "", "PREFECT_HOME": str(tmp_path / "prefect")}
    done = live.run(shutil.which("bash"), "-exc", SESSION, cwd=tmp_path, **variables)
    assert done.returncode == 0, done.stderr
    assert "without it" not in done.stderr, "the run must stay tracked to its end"
    assert "Warning" not in done.stderr
    assert "8 trials computed" in done.stdout
    assert "1. 0." in done.stdout
    assert "<html" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert np.load(tmp_path / "x.npy") == pytest.approx(x, abs=1e-6)
    assert np.loadtxt(tmp_path / "filled.csv") == pytest.approx(tone, abs=0.05)
    shutil.rmtree(venv)
