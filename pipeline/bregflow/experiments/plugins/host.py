"""Calling into a process that may hang or crash, and replacing it when it does."""

import contextlib
import os
import pickle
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

Reply = TypeVar("Reply")

# Importing and compiling are not charged to a trial, but may not hang a run either.
SET_UP_SECONDS = 600.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class CallFailed(RunError):
    """The function raised, or took its process down, after `seconds`."""

    def __init__(self, message: str, seconds: float = 0.0) -> None:
        super().__init__(message)
        self.seconds = seconds


class TimedOut(CallFailed):
    """The function was stopped at its time limit."""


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


def _modified(file: str | None) -> int | None:
    with contextlib.suppress(OSError):
        return Path(file).stat().st_mtime_ns if file else None
    return None


class Host:
    """One child process, whose plug-ins are looked for in `folders` and then on Python's path."""

    def __init__(self, folders: Sequence[str]) -> None:
        self.folders = tuple(folders)
        self.prepared: set[str] = set()
        self._files: dict[str, tuple[str | None, int | None]] = {}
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
        edited = any(_modified(file) != then for file, then in self._files.values())
        return self._process.poll() is None and not edited

    def call(self, limit: float, function: Callable[..., Reply], *arguments: Any) -> Reply:
        """`function(*arguments)` in the child, which is killed after `limit` seconds."""
        late, start = threading.Event(), time.perf_counter()

        def stop() -> None:
            late.set()
            _kill(self._process)

        timer = threading.Timer(limit, stop)
        timer.start()
        try:
            self._send((function, arguments))
            assert self._process.stdout is not None
            reply: tuple[Reply, str] = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            if late.is_set():
                raise TimedOut(f"no answer within time_limit = {limit:g} s", limit) from None
            code = self._process.returncode
            how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
            raise CallFailed(f"its process ended: {how}", time.perf_counter() - start) from None
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()
            timer.join()
        if late.is_set():
            self.close()
        if reply[1]:
            raise CallFailed(reply[1], time.perf_counter() - start)
        return reply[0]

    def load(self, name: str) -> "Host":
        """Import a plug-in. A failure is the machine's and not a trial's, so it is a plain RunError."""
        if name not in self._files:
            try:
                file = self.call(SET_UP_SECONDS, calls.load, name, self.folders)
            except CallFailed as error:
                places = ", ".join([*self.folders, "Python's path"])
                raise RunError(f"cannot load {name!r} ({error}); it was looked for in {places}") from None
            self._files[name] = file, _modified(file)
        return self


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
