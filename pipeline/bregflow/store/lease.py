"""A lock on a store for one driver at a time, which expires by itself when its holder dies.

A driver writes a key of its own and then lists the others'. Of two that do so, at least one sees the other
and steps back. The holder rewrites its key as a heartbeat. A waiter times how long that key stays the same,
so the clocks of two machines are never compared.
"""

import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from bregflow.errors import RunError
from bregflow.store.objects import Objects, StoreError

PREFIX = ".driver-"

_BEAT_SECONDS = 3.0
# Ten missed beats are not a busy machine.
_SILENCE_SECONDS = 30.0
_POLL_SECONDS = 0.5


def this_machine() -> str:
    """Identify the space of process ids. The host's name would not: two containers can have the same."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return f"{socket.gethostname()} {uuid.getnode()}"


def is_running(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return bool(psutil.pid_exists(pid))


class BusyError(RunError):
    """Another driver has the store, and kept it for longer than the caller would wait."""


class Lease:
    """The right to drive a store, waited for `patience` seconds or for ever. One thread may nest several."""

    def __init__(self, store: Objects, patience: float | None = None) -> None:
        self._patience = patience
        self.key = PREFIX + uuid.uuid4().hex
        self._store = store
        self._holder: dict[str, Any] = {}
        self._released = threading.Event()
        self._heartbeat: threading.Thread | None = None
        self._seen: dict[str, tuple[bytes, float]] = {}

    def __enter__(self) -> Self:
        self.acquire()
        return self

    def __exit__(self, *_: Any) -> None:
        self.release()

    def acquire(self) -> bool:
        """Wait for the lease. Returns False if it was held all along, so that nobody else has written."""
        if self._heartbeat is not None and self._heartbeat.is_alive():
            return False
        self._holder = {"machine": this_machine(), "pid": os.getpid(), "thread": threading.get_ident()}
        told, start = False, time.monotonic()
        while (rival := self._rival() or self._claim()) is not None:
            if self._patience is not None and time.monotonic() - start >= self._patience:
                raise BusyError(f"another driver ({rival}) is working on {self._store.name}; try again later")
            if not told:
                logging.getLogger(__name__).warning(
                    "Another driver (%s) is working on %s; waiting until it ends or is silent for %.0f s.",
                    *(rival, self._store.name, _SILENCE_SECONDS),
                )
            told = True
            time.sleep(_POLL_SECONDS * (0.5 + random.random()))
        self._released.clear()
        self._heartbeat = threading.Thread(target=self._beat, name="bregflow-lease", daemon=True)
        self._heartbeat.start()
        return True

    def release(self) -> None:
        if self._heartbeat is None:
            return
        self._released.set()
        # If the store is away, the key lapses as a dead driver's does.
        self._heartbeat.join(_SILENCE_SECONDS / 3)
        self._heartbeat = None

    def _write(self) -> None:
        record = {**self._holder, "host": socket.gethostname(), "beat": time.time()}
        self._store.write({self.key: json.dumps(record).encode()})

    def _claim(self) -> str | None:
        self._write()
        if rival := self._rival():
            self._store.delete(self.key)
        return rival

    def _rival(self) -> str | None:
        """Describe another live driver, if there is one, and clear away the dead."""
        keys = [key for key in self._store.children("") if key.startswith(PREFIX) and key != self.key]
        for key, content in zip(keys, self._store.read(keys), strict=True):
            if content is None:
                continue
            record = {"machine": None, "pid": "unknown", "host": "an unknown host"}
            with suppress(ValueError, TypeError):
                record |= json.loads(content)
            if self._holder.items() <= record.items():
                continue
            if key not in self._seen or self._seen[key][0] != content:
                self._seen[key] = content, time.monotonic()
            ended = record["machine"] == self._holder["machine"] and not is_running(int(str(record["pid"])))
            if not ended and time.monotonic() - self._seen[key][1] < _SILENCE_SECONDS:
                return f"process {record['pid']} on {record['host']}"
            self._store.delete(key)
        return None

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with suppress(StoreError):
                if self._store.read([self.key]) == [None]:
                    return  # this process was suspended, and another took the lease
                self._write()
        with suppress(StoreError):
            self._store.delete(self.key)
