"""The services of the stack: how each is started, and how it shows that it is ready."""

import os
import socket
import sys
from dataclasses import dataclass, field
from pathlib import Path

from bregflow.errors import InputError

LOOPBACK = "127.0.0.1"
USUAL_PORTS = {"prefect": 4200, "scheduler": 8786, "dashboard": 8050}
SERVING = "Serving until stopped."

_PYTHON = (sys.executable, "-P", "-u", "-m")
BREGFLOW = (*_PYTHON, "bregflow_flows.cli")


@dataclass(frozen=True)
class Service:
    """It is ready once its port takes connections, or else once its log has `announcement` `times` times."""

    name: str
    command: tuple[str, ...]
    port: int | None = None
    scheme: str = "http"
    announcement: str = ""
    times: int = 1
    needs: tuple[str, ...] = ()
    environment: dict[str, str] = field(default_factory=dict)

    @property
    def address(self) -> str:
        return f"{self.scheme}://{LOOPBACK}:{self.port}" if self.port else ""


def free_port(asked: int | None = None, preferred: int = 0) -> int:
    """The port asked for. If that is None or 0, the preferred one, or else any."""
    try:
        with socket.create_server((LOOPBACK, asked or preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        if preferred and not asked:
            return free_port()
        raise InputError(
            f"cannot listen on port {asked or 0} ({os.strerror(error.errno or 0)}); choose another"
        ) from None


def prefect_server(port: int, home: Path) -> Service:
    address = f"http://{LOOPBACK}:{port}"
    environment = {
        # By default any web page may call the API from the user's browser, and so have code run here.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"{address},http://localhost:{port}",
        "PREFECT_SERVER_UI_API_URL": "/api",
        # By default the pages are copied into the installed package, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
    }
    command = (*_PYTHON, "prefect", "server", "start", f"--host={LOOPBACK}", f"--port={port}")
    return Service("prefect", command, port, environment=environment)


def services(ports: dict[str, int], workers: int, home: Path) -> list[Service]:
    """In the order of starting. They stop in reverse, so that served flows can still report their end."""
    prefect = prefect_server(ports["prefect"], home)
    # Dask serves HTTP even with no dashboard, and on every interface unless it is told otherwise.
    private = (f"--host={LOOPBACK}", "--no-dashboard", f"--dashboard-address={LOOPBACK}:0")
    command: tuple[str, ...] = (*_PYTHON, "dask", "scheduler", *private, f"--port={ports['scheduler']}")
    scheduler = Service("scheduler", command, ports["scheduler"], "tcp")
    command = (
        *_PYTHON,
        "dask",
        "worker",
        scheduler.address,
        *private,
        f"--nworkers={workers}",
        "--nthreads=1",
    )
    pool = Service("workers", command, announcement="Registered to:", times=workers, needs=("scheduler",))
    command = (*BREGFLOW, "dashboard", "runs", f"--host={LOOPBACK}", f"--port={ports['dashboard']}")
    dashboard = Service("dashboard", command, ports["dashboard"])
    command = (*BREGFLOW, "serve", f"--scheduler={scheduler.address}")
    flows = Service("flows", command, announcement=SERVING, needs=("prefect",))
    return [prefect, scheduler, dashboard, pool, flows]


def environment(prefect: Service, home: Path) -> dict[str, str]:
    """The caller's, with Prefect pointed at this stack's own server, whatever its profile says."""
    own = {"PREFECT_HOME": str(home), "PREFECT_API_URL": f"{prefect.address}/api"}
    if password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        own["PREFECT_API_AUTH_STRING"] = password
    foreign = ("PREFECT_API_KEY", "PREFECT_API_AUTH_STRING", "PREFECT_PROFILE")
    return {name: value for name, value in os.environ.items() if name not in foreign} | own
