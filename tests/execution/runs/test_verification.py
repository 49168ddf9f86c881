import json
import random
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.execution.runs.runner import Job
from bregflow.execution.runs.verification import verify
from bregflow.experiments.search import segments
from bregflow.store import damage, nodes
from bregflow.store.blocks import discard_block, read_rows, write_block
from bregflow.store.columns import split_rows
from bregflow_flows.cli import main

SPEC = {"trials": 2, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.8]}}


def flip(path):
    content = bytearray(path.read_bytes())
    # In a group's metadata, a bit of the checksum, which leaves it valid JSON.
    content[content.find(b'"checksum": "') + 14 if b'"checksum": "' in content else len(content) // 2] ^= 1
    path.write_bytes(content)


def shorten(path):
    path.write_bytes(path.read_bytes()[:-3])


def found(store):
    return [str(one) for one in verify(bregflow.open_run(store)).damage]


def command(*arguments):
    with pytest.raises(SystemExit) as exit_:
        main([str(argument) for argument in arguments])
    return exit_.value.code


def rerun(spec, store):
    with Job(spec, store, workers=0) as job:
        job.run()
    return job.computed


def numbers(store):
    return bregflow.open_run(store).trials.drop(columns="seconds")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(segments, "_SHORTEST_BLOCK", 0)
        return Path(bregflow.run(SPEC, tmp_path_factory.mktemp("original"), workers=0).ledger.store.location)


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run.zarr")


def test_every_file_is_under_a_checksum(store):
    assert found(store) == []
    files = sorted(path for path in store.rglob("*") if path.is_file())
    spoilers = random.Random(0).choices([flip, shorten, Path.unlink], k=len(files))
    for path, spoil in zip(files, spoilers, strict=True):
        content = path.read_bytes()
        spoil(path)
        assert found(store), (path, spoil)
        path.write_bytes(content)


@pytest.mark.parametrize(
    ("pattern", "spoil", "computed"),
    [
        ("blocks/*/*/b/c.0", shorten, 1),
        ("blocks/*/*/rows/c.0.0", flip, 1),
        ("blocks/*/*/x_values/zarr.json", Path.unlink, 1),
        ("blocks/*/zarr.json", flip, 1),
        ("blocks/zarr.json", shorten, 0),
        ("plan/000000/zarr.json", shorten, 0),
        ("summary/probability/c/*/*/*", flip, 0),
        ("tables/cells/c.0.0", flip, 0),
        ("zarr.json", shorten, 0),
    ],
)
def test_a_rerun_repairs_the_damage_and_nothing_else(store, original, pattern, spoil, computed):
    spoil(path := next(store.glob(pattern)))
    assert path.relative_to(store).as_posix() in found(store)[0]
    assert rerun(SPEC, store) == computed
    assert found(store) == []
    pd.testing.assert_frame_equal(numbers(store), numbers(original))
    assert xarray.open_zarr(store, group="summary")["probability"].values.ravel().tolist() == [1, 0]


def test_with_both_copies_of_the_plan_lost_the_blocks_are_found_again(store, monkeypatch):
    monkeypatch.setattr(segments, "_SHORTEST_BLOCK", 0)
    for path in store.glob("plan/000000/**/zarr.json"):
        shorten(path)
    assert rerun(SPEC, store) == 0
    assert (found(store), len(numbers(store))) == ([], 4)


def test_in_a_store_too_large_to_read_the_command_tells_the_rerun(store, monkeypatch, capsys):
    monkeypatch.setattr(damage, "_BYTES_CHECKED", -1)
    flip(next(store.glob("blocks/*/*/b/c.0")))
    assert rerun(SPEC, store) == 0
    assert command("verify", store) == command("verify", store) == 1
    assert "b/c.0 does not match its checksum" in capsys.readouterr().out
    assert rerun(SPEC, store) == 1
    assert command("verify", store) == 0
    assert "trials: 4, blocks: 4" in capsys.readouterr().out


def test_a_note_or_a_header_cannot_reach_outside_the_store(store, tmp_path):
    (mine := tmp_path / "mine.txt").write_text("mine")
    (store / "damage").mkdir()
    (store / "damage/zarr.json").write_bytes(nodes.encode_group({"remove": ["../mine.txt", "plan"]}))
    header = next(store.glob("blocks/*/zarr.json"))
    files = nodes.manifest({"mine.txt": b"mine"})
    header.write_bytes(
        nodes.encode_group(nodes.decode_group(header.read_bytes()) | {"version": "../../..", "files": files})
    )
    assert any("outside the store" in line for line in found(store))
    assert rerun(SPEC, store) == 1
    assert (mine.read_text(), found(store)) == ("mine", [])


def test_a_certificate_that_proves_nothing_is_found_and_replaced(tmp_path, capsys):
    spec = SPEC | {"judge": "proof", "store_certificates": True}
    ledger = bregflow.run(spec, tmp_path, workers=0).ledger
    assert command("verify", tmp_path) == 0
    assert "4 certificates were rechecked" in capsys.readouterr().out
    ((id_, written),) = ledger.whole.items()
    rows = read_rows(ledger.store, written)
    rows[1]["success_certificate"] = -rows[1]["success_certificate"]
    discard_block(ledger.store, id_)
    record = {"partial": written.partial, "seconds": 1.0, "finished": 1.0}
    write_block(ledger.store, ledger.planned[id_].block, *split_rows(rows), **record)
    assert (command("verify", tmp_path, "--quick"), command("verify", tmp_path)) == (0, 1)
    assert "row 1 has a certificate that does not prove" in capsys.readouterr().out
    assert (rerun(spec, tmp_path), found(tmp_path)) == (4, [])


def test_the_arrays_of_a_signal_run_are_checked_and_made_again(tmp_path):
    np.save(tmp_path / "tone.npy", np.where(np.arange(300) % 7, np.sin(np.arange(300) / 5), np.nan))
    spec, store = {"kind": "signal", "input": str(tmp_path / "tone.npy")}, tmp_path / "run.zarr"
    rerun(spec, store)
    (store / "notes").mkdir()
    (store / "notes/zarr.json").write_text(json.dumps({"zarr_format": 3, "node_type": "group"}))
    assert found(store) == []
    chunks = {path: path.read_bytes() for path in store.glob("*/*/*/c/0/0")}
    for path, spoil in zip(sorted(chunks), (flip, Path.unlink, shorten), strict=True):
        spoil(path)
        assert len(found(store)) == 1
        assert (rerun(spec, store), found(store)) == (0, [])
        assert path.read_bytes() == chunks[path]
    assert (store / "notes/zarr.json").exists()
