"""The scheduled flows. Their parameters are the keys of a schedule, and Prefect checks their types."""

from pathlib import Path
from typing import Annotated, Any, Literal

from prefect import flow, runtime
from pydantic import Field

from bregflow.errors import RunError
from bregflow.execution.runner import Job
from bregflow.experiments.kind import Spec
from bregflow.experiments.run import Run
from bregflow_flows.experiment import track
from bregflow_flows.schedules.nightly import add_trials
from bregflow_flows.schedules.occasion import Occasion, Outcome, beside
from bregflow_flows.schedules.publishing import publish
from bregflow_flows.schedules.regression import check_for_drift
from bregflow_flows.schedules.watch import Watch, recover_arrivals

Place = Annotated[str, Field(min_length=1)]
Workers = Annotated[int, Field(ge=0)]


def _occasion(kind: str, workers: int | None, scheduler: str | None) -> Occasion:
    def execute(spec: Spec, store: str) -> tuple[Run, Path | None]:
        with Job(spec, store, workers, scheduler) as job:
            return track(job)

    return Occasion(kind, runtime.deployment.name or kind, runtime.flow_run.scheduled_start_time, execute)


def _conclude(occasion: Occasion, outcome: Outcome, store: str) -> str:
    publish(occasion.name, outcome, beside(store, ".html"))
    if outcome.failed:
        raise RunError(outcome.headline)
    return outcome.headline


@flow(name="bregflow-nightly", persist_result=False)
def nightly(
    spec: str | dict[str, Any] | None = None,
    store: Place = "runs/nightly.zarr",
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
    occasion = _occasion("nightly", workers, scheduler)
    return _conclude(occasion, add_trials(occasion, spec, store, trials), store)


@flow(name="bregflow-regression", persist_result=False)
def regression(
    spec: str | dict[str, Any] | None = None,
    stores: Place = "runs/regression",
    baseline: Place | None = None,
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
    occasion = _occasion("regression", workers, scheduler)
    rules = {"cost": cost, "false_alarm": false_alarm, "min_shift": min_shift, "min_ratio": min_ratio}
    return _conclude(occasion, check_for_drift(occasion, spec, stores, baseline, rules), stores)


@flow(name="bregflow-watch", persist_result=False)
def watch(
    inbox: Place = "inbox",
    output: Place = "recovered",
    stores: Place = "runs/watch",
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
    occasion = _occasion("watch", workers, scheduler)
    outcome = recover_arrivals(occasion, Watch.of(inbox, output, stores, options, settle_seconds))
    return _conclude(occasion, outcome, stores) if outcome else "Nothing new."
