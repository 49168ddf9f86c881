"""Workers as SLURM or PBS jobs, which are submitted for one run and replaced when they end."""

import logging
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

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
        self._asked = -float("inf")
        # By job id: when it last had a worker, and what the queue last said of it.
        self._last_worker: dict[str, float] = {}
        self._statuses: dict[str, JobStatus] = {}
        # Why each attempt has failed, since a job last started or ended well.
        self._failures: list[str] = []

    def submit(self, ended: Sequence[str] = ()) -> None:
        """Drop the jobs that ended, and submit what is missing unless jobs keep failing."""

        async def submitted() -> None:
            await self.cluster.scale_down(ended)
            if len(self._failures) < _ATTEMPTS:
                self.cluster.scale(jobs=self._count)
                await self.cluster  # `scale` alone would only log a refusal

        try:
            self.cluster.sync(submitted)
        except (RuntimeError, ValueError, OSError) as error:
            cause = " ".join(str(error).rpartition("stderr:")[2].split())
            raise RunError(redact(f"the queue refused the workers' job: {cause}")) from None

    def reason(self) -> str:
        """What the queue says of a job that has no worker, such as why it is pending."""
        waiting = (f" (job {id_} is {one.state})" for id_, one in self._statuses.items() if not one.ended)
        return next(waiting, "")

    def maintain(self) -> None:
        """Replace the jobs that have ended. Raise when none is left and new ones keep failing."""
        jobs = dict(self.cluster.workers)
        # A job's workers have its name, and a number after it if there are several.
        working = {str(worker["name"]) for worker in list(self.cluster.scheduler_info["workers"].values())}
        working |= {name.rpartition("-")[0] for name in working}
        for id_ in (jobs[name].job_id for name in working & set(jobs)):
            if id_ not in self._last_worker:
                self._failures.clear()
            self._last_worker[id_] = time.monotonic()
        if time.monotonic() - self._asked < _ASK_SECONDS:
            return
        last = self._failures[-1:]
        ended = self._ended({name: jobs.get(name) for name in set(self.cluster.worker_spec) - working})
        if ended or len(self.cluster.worker_spec) < self._count:
            try:
                self.submit(ended)
            except RunError as refusal:
                self._failures.append(str(refusal))
        self._asked = time.monotonic()
        if not self.cluster.worker_spec and self._failures:
            raise RunError(f"the workers' jobs failed {_ATTEMPTS} times in a row: {self._failures[-1]}")
        if self._failures and self._failures[-1:] != last:
            action = "Submitting again" if len(self._failures) < _ATTEMPTS else "Going on with fewer jobs"
            logging.getLogger(__name__).warning("%s, since %s", action, self._failures[-1])

    def _ended(self, jobs: dict[str, Any]) -> list[str]:
        """Which of these jobs, all without a worker, have ended. One that never had a worker has failed."""
        now, ids = time.monotonic(), [job.job_id for job in jobs.values() if job and job.job_id]
        self._statuses = {id_: self._statuses[id_] for id_ in ids if id_ in self._statuses}
        if ids and (answer := self._ask(ids)) is not None:
            # A queue forgets a job some time after its end.
            self._statuses = {id_: JobStatus("gone", True, old.log) for id_, old in self._statuses.items()}
            self._statuses |= answer
        ended, failed = [], []
        for name, job in jobs.items():
            # Dask itself cancels and drops a job whose only worker is lost.
            if job is None or now - self._last_worker.get(job.job_id, now) > _RESTART_SECONDS:
                self._failures.clear()
            elif job.job_id is None:  # the queue refused it
                pass
            elif (status := self._statuses.get(job.job_id)) is None or not status.ended:
                continue
            elif job.job_id in self._last_worker:
                self._failures.clear()
            else:
                failed.append((job, status))
            ended.append(name)
        for job, status in failed[:1]:  # jobs that fail together are one attempt
            log = log_tail(job, status)
            self._failures.append(
                f"job {job.job_id} ended ({status.state}) before its workers connected; {log}"
            )
        return ended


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
    # Importing dask-jobqueue would make Ctrl-C exit with status 0, and would fail outside the main thread.
    with patch("signal.signal"):
        jobqueue = import_extra("dask_jobqueue", "jobqueue")
    cluster_type = jobqueue.SLURMCluster if slurm else jobqueue.PBSCluster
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
