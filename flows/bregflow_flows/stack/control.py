"""Bringing the stack up and down. FOLDER/.stack has its state, its logs and Prefect's database."""

import json
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bregflow.errors import InputError, RunError
from bregflow.files.output import atomic_output
from bregflow.store.lease import Lease
from bregflow.store.objects import Objects
from bregflow_flows import supervisor
from bregflow_flows.prefect_server import free_port
from bregflow_flows.stack.services import USUAL_PORTS, environment, services


class _Stack:
    """`started` has the mark and process id of each service, by name."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.home = folder, folder / ".stack"
        self._file = self.home / "state.json"
        self.ports: dict[str, int] = {}
        self.workers = 0
        self.started: dict[str, tuple[str, int]] = {}
        try:
            state = json.loads(self._file.read_text())
            self.ports, self.workers, self.started = state["ports"], state["workers"], state["started"]
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, KeyError, TypeError) as error:
            remedy = "if it is one, stop the services and delete it and the logs"
            raise RunError(f"cannot read {self._file} as a stack's state ({error}); {remedy}") from error

    def save(self) -> None:
        state = {"ports": self.ports, "workers": self.workers, "started": self.started}
        with atomic_output(self._file) as draft:
            draft.write_text(json.dumps(state))

    @property
    def services(self) -> list[supervisor.Service]:
        return services(self.ports, self.workers) if self.ports else []

    def is_running(self, name: str) -> bool:
        return name in self.started and supervisor.find(*self.started[name]) is not None

    def stop(self, name: str) -> bool:
        stopped = name in self.started and supervisor.stop(*self.started[name])
        self.started.pop(name, None)
        self.save()
        return stopped

    def start(self, service: supervisor.Service) -> supervisor.Child:
        # What a crashed service left behind goes first. Its log is kept for one more start.
        self.stop(service.name)
        log, mark = self.home / f"{service.name}.log", uuid.uuid4().hex
        if log.exists():
            log.replace(log.with_suffix(".previous.log"))
        variables = environment(self.services[0], self.home / "prefect")
        child = supervisor.Child(service, log, variables, self.folder, mark)
        self.started[service.name] = mark, child.process.pid
        self.save()
        return child


@contextmanager
def _locked(folder: Path) -> Iterator[_Stack]:
    """One `up` or `down` at a time. Only the owner may read the logs and the database."""
    try:
        (folder / ".stack").mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot keep a stack in {folder}: {error.strerror}") from error
    with Lease(Objects(folder / ".stack")):
        yield _Stack(folder)


def _choose_ports(stack: _Stack, workers: int | None, ports: dict[str, int | None]) -> None:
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


def up(folder: Path, workers: int | None, ports: dict[str, int | None]) -> None:
    """Start the services that are not running. If one fails, those started here are stopped again."""
    with _locked(folder) as stack:
        if not stack.ports and (log := next(stack.home.glob("*.log"), None)):
            raise InputError(f"{log} is not from a bregflow stack; move it, or choose another folder")
        _choose_ports(stack, workers, ports)
        (folder / "runs").mkdir(exist_ok=True)
        # A service that has lost one which it needs would not last, so it starts again too.
        missing = [one for one in stack.services if not all(map(stack.is_running, (one.name, *one.needs)))]
        starting: dict[str, supervisor.Child] = {}
        try:
            for service in missing:
                for name in starting.keys() & service.needs:
                    starting.pop(name).await_ready()
                print(f"Starting {service.name}.", file=sys.stderr)
                starting[service.name] = stack.start(service)
            for child in starting.values():
                child.await_ready()
        except BaseException:
            for service in reversed(missing):
                stack.stop(service.name)
            raise


def down(folder: Path) -> list[str]:
    """Stop the services, and return the names of those that were running."""
    if not _Stack(folder).started:
        return []
    with _locked(folder) as stack:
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
