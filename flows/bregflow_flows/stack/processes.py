"""Processes that outlive the command that starts them, and are found again by a later one."""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

# Every process of a service inherits this. Unlike a process id, it is never reused, and marks orphans too.
_MARK = "BREGFLOW_STACK_SERVICE"
# Time for served flows to record their end and pause their schedules, on a busy machine.
_GRACE_SECONDS = 30
# Children that are left once their service has gone have nothing to finish.
_ORPHAN_SECONDS = 5
_POLL_SECONDS = 0.1


def start(
    mark: str, command: Sequence[str], environment: Mapping[str, str], folder: Path, log: Path
) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that closing the terminal does not end it."""
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            cwd=folder,
            env={**environment, _MARK: mark},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _has_mark(process: psutil.Process, mark: str) -> bool:
    with suppress(psutil.Error, OSError):
        return bool(process.environ().get(_MARK) == mark)
    return False


def find(mark: str, pid: int) -> psutil.Process | None:
    """The process of that id, if it is still the one that was started."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return process if _has_mark(process, mark) and _is_alive(process) else None
    return None


def _end(processes: Sequence[psutil.Process], seconds: float) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.terminate()
    deadline = time.monotonic() + seconds
    while any(map(_is_alive, processes)):
        if time.monotonic() > deadline:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            return
        time.sleep(_POLL_SECONDS)


def stop(mark: str, pid: int) -> bool:
    """End a service and all that it started. Returns whether there was anything to end."""
    leader = find(mark, pid)
    _end([leader] if leader else [], _GRACE_SECONDS)
    rest = [other for other in psutil.process_iter() if other.pid != os.getpid() and _has_mark(other, mark)]
    _end(rest, _ORPHAN_SECONDS)
    return bool(leader or rest)
