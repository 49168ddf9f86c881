"""The scheduled flows. Their parameters are the keys of a schedule, and Prefect checks their types."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from prefect import flow, get_run_logger, runtime, task
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.cache_policies import NO_CACHE
from pydantic import Field

from bregflow.dashboard.report import leave_report
from bregflow.errors import RunError
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kind import Spec
from bregflow.experiments.run import Run
from bregflow_flows import crashes
from bregflow_flows.experiment import publish_figure, track
from bregflow_flows.schedules.nightly import add_trials
from bregflow_flows.schedules.regression import check_for_drift
from bregflow_flows.schedules.scheduled_run import Findings, ScheduledRun, report_path
from bregflow_flows.schedules.watch import Watch, recover_arrivals

PathOrUrl = Annotated[str, Field(min_length=1)]
Workers = Annotated[int, Field(ge=0)]


def _this_run(kind: str, workers: int | None, scheduler: str | None) -> ScheduledRun:
    def execute(spec: Spec, store: str) -> tuple[Run, Path | None]:
        with Job(spec, store, workers, scheduler) as job:
            return track(job)

    crashes.label()
    return ScheduledRun(kind, runtime.deployment.name or kind, runtime.flow_run.scheduled_start_time, execute)


@task(cache_policy=NO_CACHE, persist_result=False)
def publish(name: str, findings: Findings, report: Path) -> None:
    """Prefect shows artifacts of one key as versions, so each schedule has its own keys."""
    get_run_logger().info(findings.headline)
    key = re.sub(r"[^a-z0-9]+", "-", f"bregflow-{name.lower()}")
    # Indented, a line that quotes a file's name is not taken for Markdown.
    text = f"    {' '.join(findings.headline.split())}\n\n{findings.details}"
    create_markdown_artifact(text, key=f"{key}-summary")
    if findings.table:
        columns = dict.fromkeys(column for row in findings.table for column in row)
        create_table_artifact([columns | row for row in findings.table], key=f"{key}-table")
    for figure in findings.figures:
        publish_figure(figure, f"{key}-figure")
    if findings.stores:
        get_run_logger().info(f"Report: {leave_report(findings.stores, report)}")


def _finish(scheduled: ScheduledRun, findings: Findings, store: str) -> str:
    publish(scheduled.name, findings, report_path(store))
    if findings.failed:
        raise RunError(findings.headline)
    return findings.headline


@flow(name="bregflow-nightly", persist_result=False)
def nightly(
    spec: str | dict[str, Any] | None = None,
    store: PathOrUrl = "runs/nightly.zarr",
    trials: Annotated[int, Field(ge=1, le=10**9)] | None = None,
    workers: Workers | None = None,
    scheduler: str | None = None,
) -> str:
    """Add trials to a standing store, and so narrow its bands.

    Args:
        spec: A spec's file or keys. Left out, a small phase sweep.
        store: The path or URL of the store.
        trials: How many to add to each cell. Left out, the spec's number.
        workers: The processes of a local cluster. Left out, one for each core.
        scheduler: The address of a Dask scheduler, or a cluster file.
    """
    scheduled = _this_run("nightly", workers, scheduler)
    return _finish(scheduled, add_trials(scheduled, spec, store, trials), store)


@flow(name="bregflow-regression", persist_result=False)
def regression(
    spec: str | dict[str, Any] | None = None,
    stores: PathOrUrl = "runs/regression",
    baseline: PathOrUrl | None = None,
    cost: Literal["products", "iterations", "seconds"] = "products",
    false_alarm: Annotated[float, Field(gt=0, le=0.5)] = 0.01,
    min_shift: Annotated[float, Field(ge=0, lt=1)] = 0.005,
    min_ratio: Annotated[float, Field(ge=1)] = 1.1,
    workers: Workers | None = None,
    scheduler: str | None = None,
) -> str:
    """Fail if a solver's transition or cost has moved from a baseline run.

    Args:
        spec: A phase spec's file or keys. Left out, the baseline's.
        stores: The folder or URL under which each run gets a store.
        baseline: The store to compare with. Left out, the first run makes baseline.zarr among the stores.
        cost: The column that is compared.
        false_alarm: The greatest chance of failing when nothing has changed.
        min_shift: The smallest move of the transition, in rho, that counts.
        min_ratio: The smallest ratio of costs, either way, that counts.
        workers: The processes of a local cluster. Left out, one for each core.
        scheduler: The address of a Dask scheduler, or a cluster file.
    """
    scheduled = _this_run("regression", workers, scheduler)
    rules = {"cost": cost, "false_alarm": false_alarm, "min_shift": min_shift, "min_ratio": min_ratio}
    return _finish(scheduled, check_for_drift(scheduled, spec, stores, baseline, rules), stores)


@flow(name="bregflow-watch", persist_result=False)
def watch(
    inbox: PathOrUrl = "inbox",
    output: PathOrUrl = "recovered",
    stores: PathOrUrl = "runs/watch",
    options: dict[str, Any] | None = None,
    settle_seconds: Annotated[float, Field(ge=0)] = 60,
    workers: Workers | None = None,
    scheduler: str | None = None,
) -> str:
    """Recover each new recording in a folder, once.

    Args:
        inbox: The folder to watch.
        output: The folder for recovered files.
        stores: The folder in which each recording gets a store.
        options: The keys mask, read, solver and seed of a signal spec.
        settle_seconds: How long a file must have been unchanged.
        workers: The processes of a local cluster. Left out, one for each core.
        scheduler: The address of a Dask scheduler, or a cluster file.
    """
    scheduled = _this_run("watch", workers, scheduler)
    findings = recover_arrivals(scheduled, Watch.of(inbox, output, stores, options, settle_seconds))
    return _finish(scheduled, findings, stores) if findings else "Nothing new."
