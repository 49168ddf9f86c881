"""A run as part of the user's own Prefect flow."""

from collections.abc import Sequence

from bregflow.execution.cluster.pool import Scheduler
from bregflow.execution.runs.runner import Job
from bregflow.experiments.run import Run
from bregflow.experiments.spec.loading import SpecSource
from bregflow.store.objects import Location
from bregflow_flows.experiment import track


def run(
    spec: SpecSource,
    store: Location,
    *,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    redo: str | Sequence[str] | None = None,
) -> Run:
    """`bregflow.run` as the Prefect flow `bregflow-experiment`. Called in a flow, it is a subflow of that.

    It publishes the artifacts `bregflow-summary` and `bregflow-figure`, and leaves the figure beside the
    store. A retry computes only what is missing.

    Args:
        spec: A TOML file, or a dictionary, which may hold functions and arrays.
        store: The path or URL of the run.
        workers: The processes of a local cluster: by default one for each core, and 0 for this process.
        scheduler: The address of a Dask scheduler, or a cluster file.
        redo: The labels of solvers to compute again.

    Examples:
        >>> from bregflow_flows import subflow
        >>> from prefect import flow
        >>> @flow
        ... def measurements_for(k: int) -> float:
        ...     spec = {"trials": 10, "problem": {"n": 100, "k": k, "m": [24, 30, 36, 42]}}
        ...     return subflow.run(spec, f"k{k}.zarr", workers=1).transition["m50"].item()
        >>> 28 < measurements_for(10) < 38
        True
    """
    with Job(spec, store, workers, scheduler, redo=redo) as job:
        return track(job)[0]
