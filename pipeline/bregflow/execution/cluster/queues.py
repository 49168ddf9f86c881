"""Workers as SLURM or PBS jobs, which are submitted for one run and replaced when they end."""

import logging
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Security

from bregflow.errors import InputError, RunError
from bregflow.execution.cluster.extras import import_extra, starting
from bregflow.execution.cluster.job_status import JobStatus, log_tail, pbs_statuses, slurm_statuses
from bregflow.execution.cluster.settings import Queue
from bregflow.store.secrets import redact

# Dask serves HTTP, with no authentication, even with its dashboard off.
_HTTP_ADDRESS = "127.0.0.1:0"
# A worker that died is restarted within its job. A job that has none again for this long is given up.
_RESTART_SECONDS = 60.0
# The queue serves all of a site's users, so it is asked no more often, and only of jobs that have no worker.
_ASK_SECONDS = 10.0
# One job may fail for its node. When jobs fail this many times in a row, the fault is in the job.
_ATTEMPTS = 3


class Jobs:
    """Keeps `count` jobs in the queue. Dask's `adapt` would go on counting one that has ended."""

    def __init__(self, cluster: Any, count: int, slurm: bool) -> None:
        self.cluster, self._count = cluster, count
        self._ask = slurm_statuses if slurm else pbs_statuses
        # By job id: when it last had a worker, and what the queue last said of it.
        self._last_worker: dict[str, float] = {}
        self._statuses: dict[str, JobStatus] = {}
        self._failures, self._asked = 0, -float("inf")

    def submit(self) -> None:
        """Submit the missing jobs and wait for the queue's answer, which `scale` alone would only log."""

        async def submitted() -> None:
            self.cluster.scale(jobs=self._count)
            await self.cluster

        try:
            self.cluster.sync(submitted)
        except (RuntimeError, ValueError, OSError) as error:
            cause = " ".join(str(error).rpartition("stderr:")[2].split())
            raise RunError(redact(f"the queue refused the workers' job: {cause}")) from None

    def describe(self) -> str:
        """What the queue says of one of the jobs, such as why it is pending."""
        return next((f"job {id_} is {status.state}" for id_, status in self._statuses.items()), "")

    def maintain(self) -> None:
        """Replace the jobs that have ended. Raise when none is left and new ones keep failing."""
        now, jobs = time.monotonic(), dict(self.cluster.workers)
        # A job's workers have its name, and a number after it if there are several.
        names = {str(worker["name"]) for worker in list(self.cluster.scheduler_info["workers"].values())}
        names |= {name.rpartition("-")[0] for name in names}
        for name in names & set(jobs):
            if jobs[name].job_id not in self._last_worker:
                self._failures = 0
            self._last_worker[jobs[name].job_id] = now
        if now - self._asked >= _ASK_SECONDS:
            self._replace(
                *self._ended({name: jobs.get(name) for name in set(self.cluster.worker_spec) - names})
            )
            self._asked = time.monotonic()

    def _ended(self, jobs: dict[str, Any]) -> tuple[list[str], str | None]:
        """The names of those of the jobs that have ended, and an account of one that never had a worker."""
        now, ids = time.monotonic(), {name: job.job_id for name, job in jobs.items() if job and job.job_id}
        known = {id_: self._statuses[id_] for id_ in ids.values() if id_ in self._statuses}
        if not ids or (answer := self._ask(list(ids.values()))) is None:
            self._statuses = known
        else:  # A queue forgets a job some time after its end.
            self._statuses = {id_: JobStatus("gone", True, old.log) for id_, old in known.items()} | answer
        # Dask itself cancels a job whose only worker is lost, and a refused job has no id.
        ended, failure = [name for name in jobs if name not in ids], None
        for name, id_ in ids.items():
            status = self._statuses.get(id_)
            if (status and status.ended) or now - self._last_worker.get(id_, now) > _RESTART_SECONDS:
                ended.append(name)
                if id_ in self._last_worker:
                    self._failures = 0
                elif status and not failure:
                    failure = f"job {id_} ended ({status.state}) before its workers connected; "
                    failure += log_tail(id_, status, jobs[name])
        return ended, failure

    def _replace(self, ended: list[str], failure: str | None) -> None:
        if ended:
            self.cluster.sync(self.cluster.scale_down, ended)
        self._failures += bool(failure)
        if self._failures < _ATTEMPTS and len(self.cluster.worker_spec) < self._count:
            try:
                self.submit()
            except RunError as refusal:
                self._failures += not failure
                failure = str(refusal)
        if self._failures >= _ATTEMPTS and not self.cluster.worker_spec:
            raise RunError(f"the workers' jobs failed {_ATTEMPTS} times in a row: {failure or 'see above'}")
        if failure:
            logging.getLogger(__name__).warning("A job failed: %s", failure)


def _options(queue: Queue, security: Security | None) -> dict[str, Any]:
    given = queue.model_dump(exclude={"jobs"})
    defaults = {
        "processes": queue.cores,
        # The scheduler must listen on the cluster's network, where other users are.
        "security": security or True,
        "shared_temp_directory": str(Path.home()),
        "silence_logs": False,  # the caller silences them, and Dask would not restore them
    }
    scheduler = {"dashboard": False, "dashboard_address": _HTTP_ADDRESS} | given.get("scheduler_options", {})
    worker = ["--no-dashboard", "--dashboard-address", _HTTP_ADDRESS, *given.get("worker_extra_args", ())]
    options = defaults | given | {"scheduler_options": scheduler, "worker_extra_args": worker}
    return options | {"security": options["security"] or None}


@contextmanager
def queue_cluster(queue: Queue, slurm: bool, security: Security | None) -> Iterator[Jobs]:
    """The jobs of a file's `[slurm]` or `[pbs]`, which are cancelled after the block."""
    cluster_type = getattr(
        import_extra("dask_jobqueue", "jobqueue"), "SLURMCluster" if slurm else "PBSCluster"
    )
    if shutil.which(submit := cluster_type.job_cls.submit_command) is None:
        raise InputError(f"{submit} is not on the PATH; run this where jobs can be submitted")
    with starting(cluster_type.__name__):
        jobs = Jobs(cluster_type(**_options(queue, security)), queue.jobs, slurm)
    try:
        jobs.submit()
        yield jobs
    finally:
        # With everything closed, Dask asserts that each job says so, which those of dask-jobqueue do not.
        with suppress(AssertionError):
            jobs.cluster.close()
