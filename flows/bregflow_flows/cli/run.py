"""`bregflow run`."""

from pathlib import Path
from typing import Annotated

import typer

from bregflow_flows.cli.run_options import Scheduler, Untracked, Workers
from bregflow_flows.launch import launch


def command(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="The experiment, as a TOML file.")],
    store: Annotated[str, typer.Option(metavar="PATH_OR_URL", help="Where the run is kept, as Zarr.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    untracked: Untracked = False,
) -> None:
    """Run an experiment as a Prefect flow on Dask. The same command resumes or extends it."""
    from bregflow.execution.runner import Job

    launch(Job(spec, store, workers, scheduler, progress=True), untracked)
