"""`bregflow serve`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bregflow.errors import InputError
from bregflow_flows.cli.run_options import Scheduler, Workers

SCHEDULES = Path("schedules.toml")


def command(
    schedules: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="The schedules [default: schedules.toml, if there is one]."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="Of its own Prefect server; 0 takes any [default: 4200, if free].",
        ),
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the schedules and list them.")] = False,
) -> None:
    """Serve the nightly sweep, the regression run and the folder watch on their schedules, until stopped.

    Paths in FILE are relative to its folder. Without PREFECT_API_URL, a Prefect server starts on loopback.
    """
    if schedules is not None:
        if not schedules.is_file():
            raise InputError(
                f"{schedules} is not a file; name the schedules, or leave it out for the defaults"
            )
        if scheduler and Path(scheduler).is_file():
            scheduler = str(Path(scheduler).resolve())
        os.chdir(schedules.parent)
    file = Path(schedules.name) if schedules else SCHEDULES if SCHEDULES.exists() else None

    from bregflow_flows.schedules.serving import serve
    from bregflow_flows.schedules.timetable import read_timetable

    entries = read_timetable(file, workers, scheduler)
    for entry in entries:
        print(entry)
    if not check:
        serve(entries, port)
