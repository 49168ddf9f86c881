"""Faults of the driver and its disk."""

import errno
import json
import os
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray

import bregflow
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kinds.phase import Phase
from bregflow.store import lease
from bregflow.store.ledger import Ledger

CREATING = [
    "zarr.json:1",
    "blocks/zarr.json:1",
    "plan/.*0/zarr.json:1",
    "blocks/.*/c.0:7",
    "blocks/\\w+/zarr.json:3",
]
EXTENDING = [
    "plan/.*1/zarr.json:1",
    "plan/.*/spare/.*:1",
    "summary/.*:9",
    "tables/zarr.json:1",
    "zarr.json:2",
]


@pytest.fixture
def worked(monkeypatch):
    """The tasks that this process has worked on."""
    tasks, work = [], Phase.work
    monkeypatch.setattr(Phase, "work", lambda *arguments: tasks.append(arguments[2]) or work(*arguments))
    return tasks


@pytest.fixture
def kill_and_resume(spec, tmp_path, worked, assert_undisturbed, monkeypatch):
    def check(fresh, extended):
        moments = {tmp_path / f"{place}.zarr": moment for place, moment in enumerate([*fresh, *extended])}
        for store in list(moments)[len(fresh) :]:
            bregflow.run(spec | {"trials": 1}, store, workers=0)
        script = [sys.executable, Path(__file__).with_name("doomed_driver.py"), json.dumps(spec)]
        script += [f"{store}={moment}" for store, moment in moments.items()]
        codes = subprocess.run(
            script, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.split()
        # Only the knowledge that its process is dead can now free a lease.
        monkeypatch.setattr(lease, "_SILENCE_SECONDS", 10**6)
        for store in moments:
            finished = Ledger(store).whole
            worked.clear()
            run = bregflow.run(spec, store, workers=0)
            assert len(worked) == 6 - len(finished)
            assert all(run.ledger.whole[id_] == written for id_, written in finished.items())
            assert not list(store.glob(".driver-*"))
            assert xarray.open_zarr(store, group="summary")["trials"].sum() == 6
            assert_undisturbed(store)
        return codes

    return check


def test_a_driver_killed_while_it_creates_extends_or_aggregates_is_resumed(kill_and_resume):
    assert kill_and_resume([*CREATING, "0.1"], [*EXTENDING, "0.5"]).count("-9") >= 10


@pytest.mark.slow
def test_a_driver_killed_at_random_moments_is_resumed(kill_and_resume):
    draw = random.Random(0)
    moments = [[str(draw.random()), f".*:{draw.randint(1, 130)}"][place % 2] for place in range(80)]
    assert kill_and_resume(moments[:40], moments[40:]).count("-9") >= 40


def test_a_second_driver_waits_and_nothing_is_computed_twice(
    spec, tmp_path, worked, until, caplog, assert_undisturbed
):
    with ThreadPoolExecutor(1) as pool:
        with Job(spec | {"trials": 2}, tmp_path, workers=0) as first:
            first.plan()
            second = pool.submit(bregflow.run, spec, tmp_path, workers=0)
            until(lambda: f"process {os.getpid()} on" in caplog.text)
            assert not worked
            first.run()
        second.result()
    assert len(worked) == 6
    assert_undisturbed(tmp_path)


def test_drivers_that_start_together_agree_or_are_refused(spec, tmp_path, worked):
    start = threading.Barrier(4)

    def drive(seed):
        with Job(spec | {"seed": seed}, tmp_path, workers=0) as job:
            start.wait()
            return set(job.run().trials["seed"])

    with ThreadPoolExecutor(4) as pool:
        drivers = [pool.submit(drive, seed) for seed in (0, 1, 0, 1)]
    seed = bregflow.open_run(tmp_path).spec.seed
    assert [driver.result() for driver in drivers[seed::2]] == [{seed}] * 2
    assert all(isinstance(driver.exception(), bregflow.InputError) for driver in drivers[1 - seed :: 2])
    assert len(worked) == 6


@pytest.mark.parametrize("room", [0, 3, 30, 100])
def test_a_full_disk_stops_the_run_and_loses_nothing(
    spec, tmp_path, worked, monkeypatch, assert_undisturbed, room
):
    write, left = Path.write_bytes, iter(range(room))

    def write_while_there_is_room(path, content):
        if next(left, None) is None:
            write(path, content[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_while_there_is_room)
        with pytest.raises(bregflow.RunError, match="No space left on device; make room"):
            bregflow.run(spec, tmp_path, workers=0)
    assert not list(tmp_path.rglob("*.partial"))
    finished = len(Ledger(tmp_path).whole)
    worked.clear()
    bregflow.run(spec, tmp_path, workers=0)
    assert len(worked) == 6 - finished
    assert_undisturbed(tmp_path)
