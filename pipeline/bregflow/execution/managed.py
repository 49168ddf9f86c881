"""Clusters that are started for one run: as SLURM or PBS jobs, or by Dask's operator for Kubernetes."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from distributed import Security

from bregflow.errors import InputError, RunError
from bregflow.execution.cluster_file import ClusterFile, Queue
from bregflow.store.secrets import redact

# Dask serves HTTP, with no authentication, even with its dashboard off.
_HTTP_ADDRESS = "127.0.0.1:0"
# The operator removes a cluster that is idle for this long, so a killed driver does not leave one behind.
_IDLE_SECONDS = 900


def _load(module: str, name: str, extra: str) -> Any:
    try:
        return getattr(import_module(module), name)
    except ImportError as error:
        raise InputError(f"this cluster needs an extra: pip install 'bregflow[{extra}]' ({error})") from None


def _queue_options(queue: Queue, security: Security | None) -> dict[str, Any]:
    given = queue.model_dump(exclude={"jobs"})
    defaults = {
        "processes": queue.cores,
        # The scheduler must listen on the cluster's network, where other users are.
        "security": security or True,
        "shared_temp_directory": str(Path.home()),
        "silence_logs": "critical",
    }
    scheduler = {"dashboard": False, "dashboard_address": _HTTP_ADDRESS} | given.get("scheduler_options", {})
    worker = ["--no-dashboard", "--dashboard-address", _HTTP_ADDRESS, *given.get("worker_extra_args", ())]
    options = defaults | given | {"scheduler_options": scheduler, "worker_extra_args": worker}
    return options | {"security": options["security"] or None}


def _start(cluster_type: Any, options: dict[str, Any]) -> Any:
    try:
        return cluster_type(**options)
    except Exception as error:
        # dask-jobqueue goes on to list every option, and a job's prologue may set secrets.
        cause = redact(str(error).partition(" Very likely")[0])
        failure = InputError if isinstance(error, TypeError | ValueError) else RunError
        raise failure(f"cannot start the {cluster_type.__name__} of the cluster file: {cause}") from None


@contextmanager
def managed_cluster(settings: ClusterFile, security: Security | None) -> Iterator[Any]:
    """The cluster of a file's `[slurm]`, `[pbs]` or `[kubernetes]`, which ends with the block."""
    if (queue := settings.queue) is None:
        cluster_type = _load("dask_kubernetes.operator", "KubeCluster", "kubernetes")
        options = {"idle_timeout": _IDLE_SECONDS, "quiet": True, **(settings.kubernetes or {})}
        with _start(cluster_type, options) as cluster:
            yield cluster
        return
    cluster_type = _load("dask_jobqueue", "SLURMCluster" if settings.slurm else "PBSCluster", "jobqueue")
    if shutil.which(submit := cluster_type.job_cls.submit_command) is None:
        raise InputError(f"{submit} is not on the PATH; run this where jobs can be submitted")
    with _start(cluster_type, _queue_options(queue, security)) as cluster:
        _submit(cluster, queue.jobs)
        # This replaces the jobs that reach their time limit.
        cluster.adapt(minimum_jobs=queue.jobs, maximum_jobs=queue.jobs)
        yield cluster


def _submit(cluster: Any, jobs: int) -> None:
    """Submit the jobs and hear the answer, which `scale` alone would only log."""

    async def submitted() -> None:
        cluster.scale(jobs=jobs)
        await cluster

    try:
        cluster.sync(submitted)
    except (RuntimeError, ValueError) as error:
        cause = " ".join(str(error).rpartition("stderr:")[2].split())
        raise RunError(redact(f"the queue refused the workers' job: {cause}")) from None
