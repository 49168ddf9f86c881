"""Bringing the stack up and down. FOLDER/.stack has its state, its logs and Prefect's database."""

import json
import os
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bregflow.errors import InputError, RunError
from bregflow.files.output import atomic_output
from bregflow.store.lease import Lease
from bregflow.store.objects import Objects
from bregflow_flows.stack import processes
from bregflow_flows.stack.services import (
    BREGFLOW,
    LOOPBACK,
    USUAL_PORTS,
    Service,
    environment,
    free_port,
    services,
)

# Prefect's first start builds its database, which takes minutes on a crowded machine.
_START_SECONDS = 600
_POLL_SECONDS = 0.2


class _Stack:
    """`started` has the mark and process id of each service, by name."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.home = folder, folder / ".stack"
        self._file = self.home / "state.json"
        try:
            state: dict[str, Any] = json.loads(self._file.read_text())
        except (FileNotFoundError, NotADirectoryError):
            state = {"ports": {}, "workers": 0, "started": {}}
        except (OSError, ValueError) as error:
            raise RunError(f"cannot read {self._file} ({error}); stop the services and delete it") from error
        self.ports: dict[str, int] = state["ports"]
        self.workers: int = state["workers"]
        self.started: dict[str, tuple[str, int]] = state["started"]

    def save(self) -> None:
        with atomic_output(self._file) as draft:
            draft.write_text(
                json.dumps({"ports": self.ports, "workers": self.workers, "started": self.started})
            )

    @property
    def services(self) -> list[Service]:
        return services(self.ports, self.workers, self.home / "prefect") if self.ports else []

    def log(self, service: Service) -> Path:
        return self.home / f"{service.name}.log"

    def is_running(self, name: str) -> bool:
        return name in self.started and processes.find(*self.started[name]) is not None

    def stop(self, name: str) -> bool:
        stopped = name in self.started and processes.stop(*self.started[name])
        self.started.pop(name, None)
        self.save()
        return stopped

    def start(self, service: Service) -> "subprocess.Popen[bytes]":
        # What a crashed service left behind goes first. Its log is kept for one more start.
        self.stop(service.name)
        log, mark = self.log(service), uuid.uuid4().hex
        if log.exists():
            log.replace(log.with_suffix(".previous.log"))
        variables = environment(self.services[0], self.home / "prefect") | service.environment
        process = processes.start(mark, service.command, variables, self.folder, log)
        self.started[service.name] = mark, process.pid
        self.save()
        return process


@contextmanager
def _held(folder: Path) -> Iterator[_Stack]:
    """One `up` or `down` at a time. Only the owner may read the logs and the database."""
    try:
        (folder / ".stack").mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot keep a stack in {folder}: {error.strerror}") from error
    with Lease(Objects(folder / ".stack")):
        yield _Stack(folder)


def _is_ready(service: Service, log: Path) -> bool:
    if service.port is None:
        return log.read_text(errors="replace").count(service.announcement) >= service.times
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, service.port)) == 0


def await_ready(service: Service, process: "subprocess.Popen[bytes]", log: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if _is_ready(service, log):
            return
        time.sleep(_POLL_SECONDS)
    last = (log.read_text(errors="replace").strip().splitlines() or ["no message"])[-1]
    raise RunError(f"the {service.name} service did not start ({last}); see {log}")


def _settle(stack: _Stack, workers: int | None, ports: dict[str, int | None]) -> None:
    """Choose the ports and the number of workers. Running services know them, so they stay until `down`."""
    if any(map(stack.is_running, stack.started)):
        asked = [(workers, stack.workers), *((ports[name], port) for name, port in stack.ports.items())]
        if any(new and new != old for new, old in asked):
            raise InputError("the stack is running with other ports or workers; take it down first")
        for name, port in stack.ports.items():
            if not stack.is_running(name):
                free_port(port)
        return
    from dask.system import CPU_COUNT

    # The last ports are kept if they are free, since a run that is retried still names the scheduler's.
    for name, usual in USUAL_PORTS.items():
        preferred = stack.ports.get(name, usual if ports[name] is None else 0)
        stack.ports[name] = free_port(ports[name], preferred)
    if len(set(stack.ports.values())) < len(stack.ports):
        raise InputError(f"two services would share a port: {stack.ports}; give each its own")
    stack.workers = workers or CPU_COUNT


def _check_schedules(folder: Path) -> None:
    checked = subprocess.run([*BREGFLOW, "serve", "--check"], cwd=folder, capture_output=True, text=True)
    if checked.returncode:
        error = InputError if checked.returncode == 2 else RunError
        raise error(checked.stderr.strip().removeprefix("error: "))


def _start_all(stack: _Stack, missing: list[Service], begun: list[str]) -> None:
    starting: dict[str, tuple[Service, subprocess.Popen[bytes], Path]] = {}
    for service in missing:
        if service.name == "flows":
            # While the others start, which takes longer.
            _check_schedules(stack.folder)
        for name in service.needs:
            if name in starting:
                await_ready(*starting[name])
        print(f"Starting {service.name}.", file=sys.stderr)
        begun.append(service.name)
        starting[service.name] = service, stack.start(service), stack.log(service)
    for waiting in starting.values():
        await_ready(*waiting)


def _missing(stack: _Stack) -> list[Service]:
    """Those that are not running, and those that would not outlast the loss of one that they need."""
    return [one for one in stack.services if not all(map(stack.is_running, (one.name, *one.needs)))]


def up(folder: Path, workers: int | None, ports: dict[str, int | None]) -> None:
    """Start the services that are not running. If one fails, those started here are stopped again."""
    with _held(folder) as stack:
        _settle(stack, workers, ports)
        (folder / "runs").mkdir(exist_ok=True)
        begun: list[str] = []
        try:
            _start_all(stack, _missing(stack), begun)
        except BaseException:
            for name in reversed(begun):
                stack.stop(name)
            raise


def down(folder: Path) -> list[str]:
    """Stop the services, and return the names of those that were running."""
    if not _Stack(folder).started:
        return []
    with _held(folder) as stack:
        return [service.name for service in reversed(stack.services) if stack.stop(service.name)]


def status(folder: Path) -> tuple[str, bool]:
    """A line for each service, and whether all are running."""
    stack = _Stack(folder)
    running = {service.name: stack.is_running(service.name) for service in stack.services}
    if not any(running.values()):
        return f"No stack is running in {folder}.", False
    lines = [
        f"{one.name:<10} {'running' if running[one.name] else 'stopped':<8} {one.address}".rstrip()
        for one in stack.services
    ]
    return "\n".join([*lines, f"Logs: {os.path.relpath(stack.home)}"]), all(running.values())
