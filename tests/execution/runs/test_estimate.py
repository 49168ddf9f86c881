import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import bregflow
from bregflow.execution.runs import estimate as estimating
from bregflow.execution.runs.estimate import estimate
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kinds import sweep
from bregflow_flows.cli import main

SPEC = {"trials": 150, "problem": {"n": 64, "delta": [0.3, 0.7], "rho": [0.1, 0.7]}}


def test_the_estimate_is_near_the_run_and_counts_only_what_is_left(tmp_path, monkeypatch):
    # Every sample is then one trial, and takes 1/128 s.
    monkeypatch.setattr(sweep, "_SAMPLE_SECONDS", 0)
    monkeypatch.setattr(estimating, "CLOCK", SimpleNamespace(seconds=itertools.count(0, 2**-7).__next__))
    found = estimate(Job(SPEC, tmp_path / "run.zarr"))
    assert not list(tmp_path.iterdir())
    store = bregflow.run(SPEC, tmp_path / "run.zarr", workers=0).ledger.store
    assert (found.rows, found.seconds) == (600, pytest.approx(600 / 128, rel=0.15))
    assert found.disk_bytes == pytest.approx(sum(store.sizes("blocks").values()), rel=0.25)
    assert found.files == len(store.sizes("blocks")) - 1
    assert [estimate(Job(SPEC | {"trials": n}, store.location)).rows for n in (10, 150, 160)] == [0, 0, 40]


def test_a_recording_is_estimated_in_chunks(tmp_path):
    np.save(tmp_path / "tone.npy", np.where(np.arange(300) % 7, np.sin(np.arange(300) / 5), np.nan))
    spec = {"kind": "signal", "input": str(tmp_path / "tone.npy"), "output": str(tmp_path / "out")}
    found = estimate(Job(spec, tmp_path / "run.zarr"))
    assert [path.name for path in tmp_path.iterdir()] == ["tone.npy"]
    assert found.rows == len(bregflow.run(spec, tmp_path / "run.zarr", workers=0).trials) > 0


@pytest.mark.parametrize(
    ("trials", "n", "options", "code", "words"),
    [
        (10**6, 32, ["--dry-run", "--workers=4"], 0, ["1,000,000 trials", "on 4 workers", "Disk: about"]),
        (1, 10**7, [], 2, ["needs about 1,000,00", " GB for each task"]),
        (1, 10**7, ["--dry-run"], 2, [" GB for each task"]),
        (10**9, 4000, [], 2, ["blocks and the limit is 2,000,000"]),
    ],
)
def test_a_dry_run_or_a_refusal_gives_figures_and_writes_nothing(
    tmp_path, capsys, trials, n, options, code, words
):
    (spec := tmp_path / "spec.toml").write_text(
        f"trials = {trials}\nproblem = {{n = {n}, delta = 0.5, rho = 0.1}}"
    )
    with pytest.raises(SystemExit) as exit_:
        main(["run", str(spec), "--store", str(tmp_path / "run.zarr"), *options])
    printed = "".join(capsys.readouterr())
    assert exit_.value.code == code
    assert all(word in printed for word in words), printed
    assert list(tmp_path.iterdir()) == [spec]
