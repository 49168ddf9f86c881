"""Stores that format 1 wrote. Every later version must open, replay, resume and extend them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.execution.runs.merging import merge
from bregflow.execution.runs.verification import verify
from bregflow.experiments.spec.loading import KINDS
from tests.released.probes import command
from tests.store.format1.make import ESTIMATED, LOGS, larger, outcomes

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
    kinds = {expected(name)["specs"][0].get("kind", "phase") for name in NAMES}
    assert kinds == set(KINDS) - {"mri"}  # which came after that release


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
    def work():
        return {path: path.read_bytes() for path in Path("run.zarr").glob("[bp]l*/**/*") if path.is_file()}

    before, values = work(), expected(name)
    run = bregflow.run(values["specs"][-1], "run.zarr", workers=0)
    assert before
    assert work() == before
    for table, columns in values["tables"].items():
        assert_has(run.table(table), columns)
    assert "is sound" in command("verify", "run.zarr")


@pytest.mark.parametrize("name", [name for name in NAMES if name != "signal"], indirect=True)
def test_its_trials_replay_to_their_outcomes(name):
    run = bregflow.open_run("run.zarr")
    for row in run.trials.index[:: {"plugin": 15, "adaptive": 13, "named": 2, "phase": 3}.get(name, 1)]:
        stored, again = run.replay(row)
        for column in ("success", "k", "k_failed", "checksum"):
            assert again.get(column) == stored.get(column), (row, column)
    assert "The outcome matches" in command("replay", "run.zarr", len(run.trials) - 1)


def here(spec):
    """The spec on this machine, where a plug-in is in the working folder."""
    return {key: value for key, value in spec.items() if key != "plugin_path"}


@pytest.mark.parametrize("name", ["named", "bisected", "table"], indirect=True)
def test_its_planned_work_is_finished_as_it_began(name):
    before = outcomes(bregflow.open_run("run.zarr"))
    shutil.rmtree("run.zarr/blocks")
    assert outcomes(bregflow.run(expected(name)["specs"][-1], "run.zarr", workers=0)) == before


def test_it_extends_to_a_fresh_run_of_the_larger_spec(name):
    old = expected(name)["tables"]["trials"]
    run = bregflow.run(here(larger(name)), "run.zarr", workers=0)
    assert len(run.trials) > len(old["seconds"])
    assert_has(run.trials[: len(old["seconds"])], old)
    if name not in ESTIMATED:
        assert outcomes(run) == json.loads((KEPT / f"{name}.larger.json").read_text())
        return
    keys = ["solver", "start"] if name == "signal" else ["snr_db", "k", "trial"]
    added = run.trials[len(old["seconds"]) :].set_index(keys).drop(columns="seconds")
    fresh = bregflow.run(larger(name), "fresh.zarr", workers=0).trials.set_index(keys)
    assert len(fresh) == len(run.trials)
    pd.testing.assert_frame_equal(added, fresh.loc[added.index, added.columns])


def test_it_is_merged_and_aggregated_afresh(name):
    merged, _ = merge(["run.zarr", "run.zarr"], "merged.zarr")
    tables = expected(name)["tables"]
    assert_has(merged.trials, tables["trials"])
    counted = {
        key: tables["cells"][key] for key in ("trials", "successes", "missing") if key in tables["cells"]
    }
    assert counted
    assert_has(merged.cells, counted)


def test_files_that_are_now_read_differently_go_on_as_they_began(tmp_path, monkeypatch):
    shutil.unpack_archive(KEPT / "logs.tar.gz", tmp_path)
    monkeypatch.chdir(tmp_path)
    written = {path: path.read_text() for path in Path("filled").iterdir()}
    shutil.rmtree("filled")
    shutil.copy("logs/marker.csv", "logs/new.csv")
    cells = bregflow.run(LOGS, "run.zarr", workers=0).cells
    assert dict(cells[["file", "missing"]].to_numpy()) == {"counter.csv": 1, "marker.csv": 1, "new.csv": 2}
    assert {path: path.read_text() for path in written} == written
