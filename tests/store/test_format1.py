"""Stores that format 1 wrote. Every later version must open them and give the same values."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.execution.merging import merge
from bregflow.execution.runner import Job
from bregflow.execution.verification import verify
from bregflow.experiments.specs import KINDS

KEPT = Path(__file__).with_name("format1")
NAMES = sorted(path.stem for path in KEPT.glob("*.zip"))


def expected(name):
    return json.loads((KEPT / f"{name}.json").read_text())


@pytest.fixture(params=NAMES)
def name(request, tmp_path, monkeypatch):
    shutil.unpack_archive(KEPT / f"{request.param}.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param


def assert_has(table, columns):
    wanted = pd.DataFrame(columns)
    if len(wanted) or len(table):
        pd.testing.assert_frame_equal(
            table[list(columns)].reset_index(drop=True), wanted, check_dtype=False, rtol=1e-9
        )


def test_every_kind_is_kept():
    assert {expected(name)["specs"][0].get("kind", "phase") for name in NAMES} == set(KINDS)


def test_it_is_sound_and_gives_its_values(name):
    run, values = bregflow.open_run("run.zarr"), expected(name)
    findings = verify(run)
    assert findings.damage == []
    assert (findings.certificates > 0) == (name == "nested")
    for table, columns in values["tables"].items():
        assert_has(run.table(table), columns)
    row, _ = run.ledger.row(0)
    assert {key: str(row[key].tolist()) for key in values["vectors"]} == values["vectors"]
    assert xarray.open_zarr("run.zarr", group="summary").load().data_vars


@pytest.mark.parametrize("name", ["phase", "ensembles", "nested", "table"], indirect=True)
def test_its_matrices_are_drawn_again(name):
    run = bregflow.open_run("run.zarr")
    for row in run.trials.index:
        instance = run.instance(row)
        np.testing.assert_allclose(instance.A @ instance.x0, instance.b, atol=1e-12)


def test_its_spec_finds_nothing_to_compute(name):
    with Job(expected(name)["specs"][-1], "run.zarr", workers=0) as job:
        assert job.plan() == 0


def test_it_is_merged_and_aggregated_afresh(name):
    merged, _ = merge(["run.zarr", "run.zarr"], "merged.zarr")
    tables = expected(name)["tables"]
    assert_has(merged.trials, tables["trials"])
    counted = {
        key: tables["cells"][key] for key in ("trials", "successes", "missing") if key in tables["cells"]
    }
    assert counted
    assert_has(merged.cells, counted)
