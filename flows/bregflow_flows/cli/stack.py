"""`bregflow stack`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bregflow_flows.cli.run_options import Workers


class Action(StrEnum):
    up = "up"
    down = "down"
    status = "status"


Port = int | None


def _port(service: str, usual: int) -> object:
    words = f"Of {service}; 0 takes any free one [default: the last, or {usual}]."
    return typer.Option(min=0, max=65535, metavar="PORT", help=words)


def command(
    action: Annotated[
        Action, typer.Argument(metavar="up|down|status", help="Start, stop or list the services.")
    ],
    folder: Annotated[
        Path, typer.Argument(metavar="[FOLDER]", help="Holds schedules.toml, if any, and the runs.")
    ] = Path(),
    workers: Workers = None,
    prefect_port: Annotated[Port, _port("Prefect", 4200)] = None,
    scheduler_port: Annotated[Port, _port("Dask's scheduler", 8786)] = None,
    dashboard_port: Annotated[Port, _port("the dashboard", 8050)] = None,
) -> None:
    """Bring a Prefect server, the served flows, Dask and the dashboard up or down, all on loopback.

    `up` starts those that are not running, and returns once they answer. `status` fails unless all run.
    """
    from bregflow_flows.stack import control

    folder = folder.expanduser().resolve()
    if action is Action.down:
        stopped = control.down(folder)
        print(f"Stopped {', '.join(stopped)}." if stopped else f"No stack is running in {folder}.")
        return
    if action is Action.up:
        ports = {"prefect": prefect_port, "scheduler": scheduler_port, "dashboard": dashboard_port}
        control.up(folder, workers, ports)
    report, whole = control.status(folder)
    print(report)
    if not whole:
        raise typer.Exit(1)
