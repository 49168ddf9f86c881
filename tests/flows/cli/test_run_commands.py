import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import bregflow
from bregflow_flows.cli import COMMANDS, main

SPEC = """
trials = 3
problem = { n = 32, delta = 0.5, rho = [0.1, 0.9] }
solver = [{ label = "=1+1" }]
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    (folder / "spec.toml").write_text(SPEC)
    bregflow.run(folder / "spec.toml", folder / "run.zarr", workers=0)
    return folder / "run.zarr"


@pytest.fixture
def call(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return exit_.value.code, *capsys.readouterr()

    return call


def test_help_lists_every_command_and_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bregflow_flows.cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"  {name} " in done.stdout for name in COMMANDS)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "prefect", "dask"}


def test_run_again_prints_the_fit_and_draws_it(call, store):
    code, out, _ = call("run", store.with_name("spec.toml"), "--store", store, "--untracked")
    assert code == 0
    assert "theory" in out
    assert "0.3857" in out
    assert "0 trials computed, 6 already there" in out
    assert store.with_name("run.png").read_bytes().startswith(b"\x89PNG")


def test_status_counts_the_trials(call, store):
    code, out, _ = call("status", store)
    assert code == 0
    assert "6 of 6 trials (100%)" in out


def test_replay_compares_the_outcomes(call, store):
    code, out, _ = call("replay", store, 4)
    assert code == 0
    assert "k = 14, seed = 0, trial = 1" in out
    assert "matches" in out


def test_csv_keeps_every_digit_and_no_formula(call, store):
    table = pd.read_csv(io.StringIO(call("export", store, "trials")[1]), converters={"error": float})
    assert table["error"].tolist() == bregflow.open_run(store).trials["error"].tolist()
    assert table["row"].tolist() == list(range(6))
    assert set(table["solver"]) == {"'=1+1"}


@pytest.mark.parametrize("name", ["trials", "cells", "transition"])
def test_json_and_parquet_hold_the_table(call, store, tmp_path, name):
    table = bregflow.open_run(store).table(name).reset_index(drop=name != "trials")
    for output in ("t.json", "t.PARQUET"):
        assert call("export", store, name, "-o", tmp_path / output)[0] == 0
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.PARQUET"), table)
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads((tmp_path / "t.json").read_text())), table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("status nowhere", "not a bregflow store"),
        ("status spec.toml", "not a bregflow store"),
        ("export run.zarr cels", "did you mean 'cells'?"),
        ("export run.zarr cells -o cells.xlsx", ".parquet"),
        ("export run.zarr cells -o run.zarr/zarr.json", "overlaps"),
        ("replay run.zarr 6", "0 to 5"),
        ("run absent.toml --store new.zarr", "absent.toml"),
        ("run spec.toml --store .", "holds other things"),
        ("run spec.toml --store new.zarr --workers 1 --scheduler 127.0.0.1:1", "give one"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(call, store, monkeypatch, arguments, message):
    monkeypatch.chdir(store.parent)
    code, out, err = call(*arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not store.with_name("new.zarr").exists()


@pytest.mark.parametrize(("certified", "code", "words"), [(True, 0, "is tied"), (False, 1, "differs")])
def test_replay_tells_a_tie_from_another_outcome(call, store, monkeypatch, certified, code, words):
    stored, again = bregflow.open_run(store).replay(0)
    other = again | {"success": not stored["success"], "certified": certified}
    monkeypatch.setattr(bregflow.Run, "replay", lambda *_: (stored, other))
    found, *text = call("replay", store, 0)
    assert (found, words in "".join(text)) == (code, True)
