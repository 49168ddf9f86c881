import errno
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from distributed import Client, LocalCluster

import bregflow
from bregflow.execution.runs.runner import Job
from bregflow.execution.runs.worker import Driver, compute_for
from bregflow.experiments.kinds.phase import Phase
from bregflow.experiments.search import segments
from bregflow.store.objects import Objects

SMALL = {"trials": 2, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.8]}}
LARGE = {"trials": 3, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.4, 0.8]}}


def numbers(run):
    return run.trials.drop(columns="seconds").sort_values(["m", "k", "trial"], ignore_index=True)


def files(store):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in store.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return numbers(bregflow.run(LARGE, tmp_path_factory.mktemp("plain"), workers=0))


@pytest.fixture
def tiny_blocks(monkeypatch):
    monkeypatch.setattr(segments, "_SHORTEST_BLOCK", 0)


@pytest.fixture
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster.scheduler_address


def test_extending_keeps_what_is_there_and_equals_a_fresh_run(tmp_path, expected):
    first = bregflow.run(SMALL, tmp_path, workers=0).trials
    before = files(tmp_path / "blocks")
    with Job(LARGE, tmp_path, workers=0) as job:
        run = job.run()
    assert job.computed == 5
    assert before.items() <= files(tmp_path / "blocks").items()
    pd.testing.assert_frame_equal(run.trials[:4], first)
    pd.testing.assert_frame_equal(numbers(run), expected)
    assert bregflow.open_run(tmp_path).spec.trials == 3


def test_a_finished_run_starts_no_cluster_and_a_conflict_changes_nothing(tmp_path, monkeypatch):
    bregflow.run(LARGE, tmp_path, workers=0)
    before = files(tmp_path)
    monkeypatch.delattr(Job, "connect")
    assert len(bregflow.run(LARGE, tmp_path).trials) == len(bregflow.run(SMALL, tmp_path).trials) == 9
    with pytest.raises(bregflow.InputError, match="seed is 0 in the store and 5 in the spec"):
        bregflow.run(LARGE | {"seed": 5}, tmp_path)
    assert files(tmp_path) == before


class Crash(BaseException):
    pass


def crash_after(monkeypatch, writes):
    """Let that many keys be written, and then die."""
    left = itertools.count(writes, -1)
    write, write_new = Objects.write, Objects.write_new

    def guarded(action, *arguments):
        if next(left) <= 0:
            raise Crash
        action(*arguments)

    monkeypatch.setattr(
        Objects, "write", lambda s, keys: [guarded(write, s, {k: v}) for k, v in keys.items()]
    )
    monkeypatch.setattr(Objects, "write_new", lambda *arguments: guarded(write_new, *arguments))


# Taking the lease is 1 write, creating 3, the plan 2, a block 14 and the summary about 70.
@pytest.mark.parametrize(
    ("extending", "writes"), [(False, n) for n in (2, 3, 4, 5, 6, 19, 20)] + [(True, 2), (True, 40)]
)
def test_a_crash_at_any_write_is_resumed(tmp_path, monkeypatch, expected, extending, writes):
    if extending:
        bregflow.run(SMALL, tmp_path, workers=0)
    with monkeypatch.context() as patch:
        crash_after(patch, writes)
        with pytest.raises(Crash):
            bregflow.run(LARGE, tmp_path, workers=0)
    left = bregflow.open_run(tmp_path)
    assert left.cells["trials"].sum() == len(left.trials) == left.progress.done
    with Job(LARGE, tmp_path, workers=0) as job:
        pd.testing.assert_frame_equal(numbers(job.run()), expected)
    assert job.computed == 9 - left.progress.done
    assert xarray.open_zarr(tmp_path, group="summary")["trials"].sum() == 9


def test_planning_goes_on_in_rounds_that_see_earlier_results(tmp_path, monkeypatch):
    plan = Phase.plan

    def one_more_trial(kind, spec, ledger):
        return plan(kind, spec.model_copy(update={"trials": min(3, ledger.rows_done // 3 + 1)}), ledger)

    monkeypatch.setattr(Phase, "plan", one_more_trial)
    assert bregflow.run(LARGE, tmp_path, workers=0).trials["trial"].tolist() == [0] * 3 + [1] * 3 + [2] * 3


def test_a_failed_block_is_set_aside_and_retried_by_the_next_run(
    tmp_path, monkeypatch, tiny_blocks, scheduler, expected
):
    work = Phase.work

    def fail_once(kind, spec, task, store):
        if (task["segments"][0]["cell"]["k"], task["segments"][0]["start"]) == (2, 0):
            raise MemoryError("no room")
        return work(kind, spec, task, store)

    with monkeypatch.context() as patch:
        patch.setattr(Phase, "work", fail_once)
        with pytest.raises(bregflow.RunError, match=r"1 of 9 blocks failed.*MemoryError: no room"):
            bregflow.run(LARGE, tmp_path, scheduler=scheduler)
    assert bregflow.open_run(tmp_path).progress.done == 8
    pd.testing.assert_frame_equal(numbers(bregflow.run(LARGE, tmp_path, scheduler=scheduler)), expected)
    with Client(scheduler, set_as_default=False) as client:
        assert len(client.nthreads()) == 2


def test_a_store_that_workers_cannot_write_to_stops_the_run_at_once(
    tmp_path, monkeypatch, tiny_blocks, scheduler
):
    begun = []

    def fill_the_disk(*_):
        begun.append(1)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Phase, "work", fill_the_disk)
    with pytest.raises(bregflow.RunError, match=r"^cannot write to .*No space left"):
        bregflow.run(LARGE | {"trials": 100}, tmp_path, scheduler=scheduler)
    assert len(begun) < 20


def test_a_worker_that_joins_late_makes_the_same_checks(tmp_path):
    for version, message in (("0.0.1", "the driver has 0.0.1"), (bregflow.__version__, "does not see")):
        with pytest.raises(bregflow.RunError, match=message):
            compute_for(Driver(version, str(tmp_path), ".driver-elsewhere"), None)


def test_a_script_needs_no_main_guard_and_workers_give_the_same_numbers(tmp_path, expected, monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)  # other tests' own clusters leave it set
    script = tmp_path / "script.py"
    script.write_text(
        "import os, bregflow\n"
        "from bregflow.experiments.search import segments\n"
        "segments._SHORTEST_BLOCK = 0\n"
        "print('started')\n"
        f"bregflow.run({LARGE}, 'run.zarr', workers=2)\n"
        "print(os.path.basename(__file__), 'MALLOC_TRIM_THRESHOLD_' in os.environ)\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert (done.stdout, done.stderr) == ("started\nscript.py False\n", "")
    pd.testing.assert_frame_equal(numbers(bregflow.open_run(Path(tmp_path, "run.zarr"))), expected)


def test_progress_is_shown_while_a_signal_run_chooses_its_methods(tmp_path, capsys):
    np.save(tmp_path / "a.npy", np.where(np.arange(64) % 7, np.sin(np.arange(64) / 5), np.nan))
    spec = {"kind": "signal", "input": tmp_path / "a.npy", "solver": {"dictionary": "tv", "weights": "none"}}
    with Job(spec, tmp_path / "run", workers=0, progress=True) as job:
        job.plan()
        job.compute()
    assert "1/1 methods chosen" in capsys.readouterr().err
