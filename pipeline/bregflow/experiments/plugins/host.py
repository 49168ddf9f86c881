"""Calling into a process that may hang or crash, and replacing it when it does."""

import contextlib
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from bregflow.errors import RunError
from bregflow.experiments.plugins import calls
from bregflow.experiments.plugins.functions import Packed

Reply = TypeVar("Reply")

# Importing and compiling are not charged to a trial, but may not hang a run either.
SET_UP_SECONDS = 600.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class CallFailed(RunError):
    """The function raised, or took its process down, after `seconds`."""

    status = calls.ERROR

    def __init__(self, message: str, seconds: float = 0.0) -> None:
        super().__init__(message)
        self.seconds = seconds


class TimedOut(CallFailed):
    """The function was stopped at its time limit."""

    status = calls.TIMEOUT


def _kill(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        elif process.returncode is None:
            # The whole session, since a plug-in may have started programs of its own.
            os.killpg(process.pid, signal.SIGKILL)


def _dispose(process: "subprocess.Popen[bytes]") -> None:
    _kill(process)
    with contextlib.suppress(OSError), process:
        pass


def _stamp(file: str) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        status = Path(file).stat()
        return status.st_mtime_ns, status.st_size
    return None


def _memory_kills() -> list[str]:
    """How many processes Linux has killed for want of memory, which it does without telling them."""
    with contextlib.suppress(OSError):
        return re.findall(r"oom_kill \d+", Path("/proc/vmstat").read_text())
    return []


class Host:
    """One child process, whose plug-ins are looked for in `folders` and then on Python's path."""

    def __init__(self, folders: Sequence[str]) -> None:
        self.folders = tuple(folders)
        self.prepared: set[str] = set()
        self._digests: dict[str, str] = {}
        self._stamps: dict[str, tuple[int, int] | None] = {}
        self._memory_kills = _memory_kills()
        # Dask's workers are daemons, which multiprocessing forbids to have children.
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("child.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD},
            start_new_session=True,
        )
        self.close = weakref.finalize(self, _dispose, self._process)
        self._send(sys.path)

    def _send(self, message: Any) -> None:
        assert self._process.stdin is not None
        pickle.dump(message, self._process.stdin, pickle.HIGHEST_PROTOCOL)
        self._process.stdin.flush()

    @property
    def usable(self) -> bool:
        """Whether it still runs, and holds no plug-in that has been edited since."""
        edited = any(_stamp(file) != then for file, then in self._stamps.items())
        return self._process.poll() is None and not edited

    def _exchange(self, seconds: float, message: Any = None) -> Any:
        """Send a message, if there is one, and wait for the child's next."""
        late = threading.Event()

        def stop() -> None:
            late.set()
            _kill(self._process)

        timer = threading.Timer(seconds, stop)
        timer.start()
        try:
            with contextlib.suppress(BrokenPipeError):  # a child that has ended may have said why
                if message:
                    self._send(message)
            assert self._process.stdout is not None
            reply = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            reply = None
        finally:
            timer.cancel()
            timer.join()
        if late.is_set() or reply is None:
            raise TimeoutError if late.is_set() else EOFError
        return reply

    def call(self, limit: float, function: Callable[..., Reply], *arguments: Any) -> Reply:
        """`function(*arguments)` in the child, which is killed after `limit` seconds, compiling apart.

        Raises CallFailed for what the function did, and a plain RunError for a fault of the machine.
        """
        start = time.perf_counter()
        try:
            reply = self._exchange(limit, (function, arguments))
            while reply is True:
                paused = time.perf_counter()
                self._exchange(SET_UP_SECONDS)
                start += time.perf_counter() - paused
                reply = self._exchange(start + limit - time.perf_counter())
        except BaseException as error:
            self.close()
            if isinstance(error, TimeoutError):
                raise TimedOut(f"no answer within time_limit = {limit:g} s", limit) from None
            if not isinstance(error, EOFError):
                raise
            code = self._process.returncode
            how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
            reply = None, f"its process ended: {how}", code < 0 and _memory_kills() != self._memory_kills
        value: Reply
        value, message, machine = reply
        if machine:
            self.close()
            raise RunError(f"the machine failed a solver or plug-in ({message}); is it short of memory?")
        if message:
            raise CallFailed(message, time.perf_counter() - start)
        return value

    def load(self, name: str) -> str:
        """Import a plug-in, and give the digest of its source. A failure is no trial's, but a RunError."""
        if name not in self._digests:
            try:
                self._digests[name], files = self.call(SET_UP_SECONDS, calls.load, name, self.folders)
            except CallFailed as error:
                places = ", ".join([*self.folders, "Python's path"])
                raise RunError(f"cannot load {name!r} ({error}); it was looked for in {places}") from None
            self._stamps = {file: _stamp(file) for file in files} | self._stamps
        return self._digests[name]

    def define(self, name: str, digest: str, function: Packed) -> None:
        """The same for a function that was given as an object. It replaces any other of that name."""
        if self._digests.get(name) != digest:
            try:
                files = self.call(SET_UP_SECONDS, calls.define, name, *function, self.folders)
            except CallFailed as error:
                raise RunError(f"cannot load {name!r} in a process of its own ({error})") from None
            self._digests[name], self._stamps = digest, {file: _stamp(file) for file in files} | self._stamps


_hosts = threading.local()


def host_for(folders: Sequence[str]) -> Host:
    """This thread's host. It is kept between trials, since starting one costs more than most solves."""
    folders = tuple(dict.fromkeys([*folders, str(Path.cwd())]))
    host: Host | None = getattr(_hosts, "host", None)
    if host is None or host.folders != folders or not host.usable:
        release_host()
        host = _hosts.host = Host(folders)
    return host


def release_host() -> None:
    """End this thread's child process, if it has one."""
    if host := vars(_hosts).pop("host", None):
        host.close()
