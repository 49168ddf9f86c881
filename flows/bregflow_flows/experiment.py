"""An experiment as a Prefect flow. Its stages are Prefect tasks, and its blocks plain Dask tasks.

A Prefect task costs some fifty times what a Dask task does, so blocks are not tracked one by one.
"""

import base64
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from bregflow.dashboard.static import write_figure
from bregflow.dashboard.text import summary
from bregflow.execution.runs.runner import Job
from bregflow.experiments.run import Run
from bregflow_flows import crashes

# A flow's parameters are JSON, so a job that the command line has already started is passed beside them.
_STARTED: ContextVar[Job | None] = ContextVar("started", default=None)

# The store is the cache.
_stage = task(cache_policy=NO_CACHE, persist_result=False)


@_stage
def plan(job: Job) -> int:
    return job.plan()


@_stage
def compute(job: Job) -> None:
    job.compute()


@_stage
def aggregate(job: Job) -> None:
    job.aggregate()


def publish_figure(figure: Path, key: str) -> None:
    """The image itself, since a browser that shows Prefect's pages cannot read this machine's files."""
    create_image_artifact(f"data:image/png;base64,{base64.b64encode(figure.read_bytes()).decode()}", key=key)


@_stage
def publish(job: Job) -> Path | None:
    run = job.finish()
    description = f"{run.progress.done:,} {run.kind.unit} in {run.ledger.store.name}"
    create_markdown_artifact(summary(run, markdown=True), key="bregflow-summary", description=description)
    if figure := write_figure(run):
        publish_figure(figure, "bregflow-figure")
    return figure


@contextmanager
def _job(spec: dict[str, Any] | str, store: str, workers: int | None, scheduler: str | None) -> Iterator[Job]:
    if started := _STARTED.get():
        yield started
    else:
        with Job(spec, store, workers, scheduler) as job:
            try:
                yield job
            finally:
                crashes.label()  # the lease is about to pass on, while this run is still alive


@flow(name="bregflow-experiment", persist_result=False)
def experiment(
    spec: dict[str, Any] | str, store: str, workers: int | None = None, scheduler: str | None = None
) -> Path | None:
    """Run or resume the experiment of a spec, given as its keys or its file. Returns the figure's path."""
    crashes.label()
    with _job(spec, store, workers, scheduler) as job:
        pending = plan(job)
        crashes.mark_crashed(job.ledger)
        while pending:
            compute(job)
            pending = plan(job)
        aggregate(job)
        return publish(job)


def track(job: Job) -> tuple[Run, Path | None]:
    """Run a job as the flow, and return the result and its figure."""
    token = _STARTED.set(job)
    try:
        figure = experiment(job.spec.as_json(), job.ledger.store.name)
    finally:
        _STARTED.reset(token)
    return Run(job.ledger), figure
