"""Clusters that are started for one run: as SLURM or PBS jobs, or by Dask's operator for Kubernetes."""

import logging
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
# A worker that died is restarted within its job. A job with none for longer than this has ended.
_RESTART_SECONDS = 60.0
_LOOK_SECONDS = 1.0
_ALSO_DESCRIBED = ("image", "scheduler_service_type")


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


def _kubernetes_options(given: dict[str, Any]) -> dict[str, Any]:
    if "custom_cluster_spec" in given:
        return {"quiet": True, **given}
    # The operator's own description calls `dask-worker` and `dask-scheduler`, which Dask no longer installs.
    described = {
        "name": f"bregflow-{uuid.uuid4().hex[:8]}",
        "n_workers": 1,
        "resources": {},
        "env": {},
        "worker_command": "dask worker --nthreads 1",
        "idle_timeout": _IDLE_SECONDS,
    }
    described |= {key: value for key, value in given.items() if key in (*described, *_ALSO_DESCRIBED)}
    spec = _load("dask_kubernetes.operator", "make_cluster_spec", "kubernetes")(**described)
    arguments = spec["spec"]["scheduler"]["spec"]["containers"][0]["args"]
    if arguments[0] == "dask-scheduler":
        arguments[:1] = "dask", "scheduler"
    return {"quiet": True, **given, "custom_cluster_spec": spec}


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
        with _start(cluster_type, _kubernetes_options(settings.kubernetes or {})) as cluster:
            yield cluster
        return
    cluster_type = _load("dask_jobqueue", "SLURMCluster" if settings.slurm else "PBSCluster", "jobqueue")
    if shutil.which(submit := cluster_type.job_cls.submit_command) is None:
        raise InputError(f"{submit} is not on the PATH; run this where jobs can be submitted")
    cluster, ended = _start(cluster_type, _queue_options(queue, security)), threading.Event()
    keeper = threading.Thread(target=_replace_ended_jobs, args=(cluster, queue.jobs, ended), daemon=True)
    keeper.start()
    try:
        _submit(cluster, queue.jobs)
        yield cluster
    finally:
        ended.set()
        keeper.join()
        # With everything closed, Dask asserts that each job says so, which those of dask-jobqueue do not.
        with suppress(AssertionError):
            cluster.close()


def _replace_ended_jobs(cluster: Any, jobs: int, ended: threading.Event) -> None:
    """A job ends at its time limit, or with its node. Dask's `adapt` would go on counting it."""
    last_seen: dict[str, float] = {}
    while not ended.wait(_LOOK_SECONDS):
        # A job's workers have its name, and a number after it if there are several.
        names = {str(worker["name"]) for worker in list(cluster.scheduler_info["workers"].values())}
        names |= {name.rpartition("-")[0] for name in names}
        last_seen |= dict.fromkeys(names & set(cluster.worker_spec), time.monotonic())
        if gone := [job for job, seen in last_seen.items() if time.monotonic() - seen > _RESTART_SECONDS]:
            last_seen = {job: seen for job, seen in last_seen.items() if job not in gone}
            try:
                cluster.sync(cluster.scale_down, gone)
                _submit(cluster, jobs)
            except (RuntimeError, OSError) as error:
                logging.getLogger(__name__).warning(
                    "A job that ended was not replaced: %s", redact(str(error))
                )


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
