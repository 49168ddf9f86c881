"""Stores with what came after version 0.1.0. Every later version must open, replay and resume them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bregflow
from bregflow.dashboard.views.mri import figure
from bregflow.execution.runs.runner import Job
from bregflow.execution.runs.verification import verify
from tests.store.later.make import HERE, SPECS
from tests.store.test_format1 import assert_has, here

SWEEPS = [name for name in SPECS if name != "mri"]


@pytest.fixture(params=SPECS)
def name(request, tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / f"{request.param}.tar.gz", tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param


def assert_gives_its_values():
    run = bregflow.open_run("run.zarr")
    assert verify(run).damage == []
    for table, columns in json.loads(Path("tables.json").read_text()).items():
        assert_has(run.table(table), columns)


def test_it_gives_its_values_and_its_spec_finds_nothing_to_compute(name):
    assert_gives_its_values()
    with Job(here(SPECS[name]), "run.zarr", workers=0) as job:
        job.run()
        assert job.computed == 0
    assert_gives_its_values()


@pytest.mark.parametrize("name", SWEEPS, indirect=True)
def test_its_trials_are_drawn_again_and_replay_to_their_outcomes(name):
    Path("patterns.npy").unlink(missing_ok=True)
    run = bregflow.open_run("run.zarr")
    assert set(run.trials["success"]) == {False, True}
    for row in run.trials.index[run.trials["solver"] != "pursuit:omp"][::2]:
        instance, (stored, again) = run.instance(row), run.replay(row)
        np.testing.assert_allclose(instance.A @ instance.x0, instance.b, atol=1e-12)
        assert (again["success"], again["checksum"]) == (stored["success"], stored["checksum"])


@pytest.mark.parametrize("name", ["mri"], indirect=True)
def test_its_image_is_written_again_and_drawn(name):
    written = np.load("image.npy")
    Path("image.npy").unlink()
    run = bregflow.run(SPECS[name], "run.zarr", workers=0)
    np.testing.assert_array_equal(np.load("image.npy"), written)
    assert "Reconstruction" in [chart.title for chart in figure(run)]
