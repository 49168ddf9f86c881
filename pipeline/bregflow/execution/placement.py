"""The two arguments that say where work goes."""

import os

from bregflow.errors import InputError

# A running scheduler's address, or a cluster file.
Scheduler = str | os.PathLike[str]


def check_placement(workers: int | None, scheduler: Scheduler | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("workers sets the size of a local cluster, and scheduler uses another; give one")
    if workers is not None and (not isinstance(workers, int) or workers < 0):
        raise InputError(f"workers is {workers!r}; give a number of processes, or 0 to work in this one")
