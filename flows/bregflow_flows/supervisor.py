"""Starting child processes, waiting until they are ready, and stopping them.

An attached child ends with its parent, even one that is killed. Any other outlives the command that starts
it, and a later command finds it again by its mark and process id.
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from bregflow.errors import InputError, RunError

# Every process of a service inherits this. Unlike a process id, it is never reused, and marks orphans too.
_MARK = "BREGFLOW_STACK_SERVICE"
# Prefect's first start builds its database, which takes minutes on a crowded machine.
_START_SECONDS = 600
# Served flows need time to record their end and pause their schedules. Other processes have nothing to save.
_GRACE_SECONDS, _BRIEF_SECONDS = 30, 3
_POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Service:
    """`python -m COMMAND`, which is ready once its log matches the pattern `ready` `times` times."""

    name: str
    command: Sequence[str]
    ready: str
    times: int = 1
    needs: Sequence[str] = ()
    address: str = ""


class Child:
    """A service's process, in a session of its own: neither Ctrl-C nor closing the terminal reaches it."""

    def __init__(
        self,
        service: Service,
        log: Path,
        environment: Mapping[str, str],
        folder: Path | None = None,
        mark: str | None = None,
    ) -> None:
        self._service, self._log, self._mark = service, log, mark
        with log.open("xb") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", *service.command],
                cwd=folder,
                env={**environment, "PYTHONIOENCODING": "utf-8"} | ({_MARK: mark} if mark else {}),
                stdin=subprocess.DEVNULL if mark else subprocess.PIPE,
                stdout=output,
                stderr=output,
                bufsize=0,
                start_new_session=True,
            )

    def proceed(self) -> None:
        """Let an attached child go past `follow_parent`."""
        if self.process.stdin:
            with suppress(BrokenPipeError):  # `await_ready` tells why
                self.process.stdin.write(b"\n")

    def await_ready(self) -> str:
        """Return what the pattern matched, and pass on the log's lines that begin with "Note:"."""
        deadline = time.monotonic() + _START_SECONDS
        while True:
            status, text = self.process.poll(), self._log.read_text("utf-8", "replace")
            if status is not None or time.monotonic() > deadline:
                break
            if len(found := re.findall(self._service.ready, text)) >= self._service.times:
                sys.stderr.writelines(re.findall(r"(?m)^Note: .*\n", text))
                return str(found[0])
            time.sleep(_POLL_SECONDS)
        lines = text.strip().splitlines() or ["no message"]
        cause = next((line for line in reversed(lines) if re.search("^error: |Error", line)), lines[-1])
        failure = f"the {self._service.name} service did not start ({cause.removeprefix('error: ')})"
        raise (InputError if status == 2 else RunError)(failure + f"; see {self._log}" * bool(self._mark))


@contextmanager
def attached(service: Service) -> Iterator[Child]:
    """A child for the length of the block. It must call `follow_parent`."""
    with tempfile.TemporaryDirectory(prefix="bregflow-") as folder:
        child = Child(service, Path(folder, f"{service.name}.log"), os.environ)
        with child.process:
            try:
                yield child
            finally:
                _end([psutil.Process(child.process.pid)] if child.process.poll() is None else [])


def follow_parent() -> None:
    """In an attached child: wait for `proceed`, and exit whenever the parent's end of the pipe closes."""

    def read_or_exit() -> None:
        if not os.read(sys.stdin.fileno(), 1):
            os._exit(0)

    read_or_exit()
    threading.Thread(target=read_or_exit, daemon=True).start()


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _end(processes: Sequence[psutil.Process], seconds: float = _BRIEF_SECONDS) -> None:
    for send in (psutil.Process.terminate, psutil.Process.kill):
        for process in filter(_is_alive, processes):
            with suppress(psutil.NoSuchProcess):
                send(process)
        deadline = time.monotonic() + seconds
        while any(map(_is_alive, processes)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)


def find(mark: str, pid: int) -> psutil.Process | None:
    """The process of that id, if it is alive and has the mark."""
    with suppress(psutil.Error, OSError):
        process = psutil.Process(pid)
        return process if process.environ().get(_MARK) == mark and _is_alive(process) else None
    return None


def stop(mark: str, pid: int) -> bool:
    """End a marked child and all that it started. Returns whether there was anything to end."""
    leader = find(mark, pid)
    _end([leader] if leader else [], _GRACE_SECONDS)
    rest = [found for other in psutil.pids() if other != os.getpid() and (found := find(mark, other))]
    _end(rest)
    return bool(leader or rest)
