"""Loaded into the tests' workers: notes each trial that is begun, and dies or waits at the one it is told."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path


def dask_setup(worker):
    from bregflow.experiments.kinds.phase import Phase

    folder, work = Path(os.environ["SABOTEUR"]), Phase.work

    def ordered(name, trial):
        with suppress(FileNotFoundError):
            return (folder / name).read_text() == trial

    def sabotaged(kind, spec, task, store):
        (segment,) = task["segments"]
        trial = f"k{segment['cell']['k']}-t{segment['start']}"
        with (folder / "begun").open("a") as log:
            print(trial, file=log)
        rows = work(kind, spec, task, store)
        if ordered("die_once", trial) or ordered("die", trial):
            (folder / "die_once").unlink(missing_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        while ordered("hold", trial):
            time.sleep(0.05)
        return rows

    Phase.work = sabotaged
