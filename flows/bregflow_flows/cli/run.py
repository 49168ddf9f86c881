"""`bregflow run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bregflow_flows.cli.run_options import Scheduler, Untracked, Workers
from bregflow_flows.launch import launch

if TYPE_CHECKING:
    from bregflow.execution.runs.runner import Job


def _print_estimate(job: "Job") -> None:
    from dask.utils import format_bytes, format_time

    from bregflow.execution.runs.estimate import estimate
    from bregflow.execution.runs.preflight import IDLE_WORKER_BYTES

    found, unit, size = estimate(job), job.kind.unit, job.pool.size
    print(f"To compute: {found.rows:,} {unit} ({job.ledger.rows_done:,} are in {job.ledger.store.name})")
    if not found.rows:
        return
    time = f"{format_time(found.seconds)} on one worker"
    if size and (size := min(size, found.blocks)) > 1:
        time = f"{format_time(found.seconds / size)} on {size:,} workers, or {time}"
    print(f"Time: about {time}")
    print(f"Disk: about {format_bytes(round(found.disk_bytes))} in {found.files:,} files")
    print(f"Memory: about {format_bytes(job.kind.memory(job.spec) + IDLE_WORKER_BYTES)} for each worker")
    print(f"Estimated from {found.sampled:,} {unit} on this machine. Nothing was written.")


def command(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="The experiment, as a TOML file.")],
    store: Annotated[str, typer.Option(metavar="PATH_OR_URL", help="Where the run is kept, as Zarr.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    untracked: Untracked = False,
    redo: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="Compute this solver's trials again, and keep the others'."),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Estimate trials, time and disk from a sample, and write nothing."),
    ] = False,
) -> None:
    """Run an experiment as a Prefect flow on Dask. The same command resumes or extends it."""

    def make_job() -> "Job":
        from bregflow.execution.runs.runner import Job

        return Job(spec, store, workers, scheduler, progress=True, redo=redo)

    if dry_run:
        _print_estimate(make_job())
    else:
        launch(make_job, untracked)
