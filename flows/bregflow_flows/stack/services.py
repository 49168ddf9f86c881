"""The services of the stack: how each is started, and how it shows that it is ready."""

import os
from pathlib import Path

from bregflow_flows import LOOPBACK, prefect_server
from bregflow_flows.supervisor import Service

USUAL_PORTS = {"prefect": prefect_server.USUAL_PORT, "scheduler": 8786, "dashboard": 8050}
SERVING = "Serving until stopped."


def services(ports: dict[str, int], workers: int) -> list[Service]:
    """In the order of starting. They stop in reverse, so that served flows can still report their end."""
    dask, web = f"tcp://{LOOPBACK}:{ports['scheduler']}", f"http://{LOOPBACK}:{ports['dashboard']}"
    # Dask serves HTTP even with no dashboard, and on every interface unless it is told otherwise.
    private = (f"--host={LOOPBACK}", "--no-dashboard", f"--dashboard-address={LOOPBACK}:0")
    scheduler = ("dask", "scheduler", *private, f"--port={ports['scheduler']}")
    pool = ("dask", "worker", dask, *private, f"--nworkers={workers}", "--nthreads=1")
    dashboard = ("bregflow_flows.cli", "dashboard", "runs", f"--port={ports['dashboard']}")
    return [
        prefect_server.service("stack", ports["prefect"]),
        Service("scheduler", scheduler, "Scheduler at:", address=dask),
        Service("dashboard", dashboard, web, address=web),
        Service("workers", pool, "Registered to:", times=workers, needs=["scheduler"]),
        Service("flows", ("bregflow_flows.cli", "serve", f"--scheduler={dask}"), SERVING, needs=["prefect"]),
    ]


def environment(prefect: Service, home: Path) -> dict[str, str]:
    """The caller's, with Prefect pointed at this stack's own server, whatever its profile says."""
    own = {"PREFECT_HOME": str(home), "PREFECT_API_URL": f"{prefect.address}/api"}
    if password := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        own["PREFECT_API_AUTH_STRING"] = password
    foreign = ("PREFECT_API_KEY", "PREFECT_API_AUTH_STRING", "PREFECT_PROFILE")
    return {name: value for name, value in os.environ.items() if name not in foreign} | own
