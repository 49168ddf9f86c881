"""Getting a Dask client: to a cluster started here, to a running scheduler, or to that of a cluster file."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from distributed import Client, LocalCluster, Security
from distributed.system import MEMORY_LIMIT
from distributed.utils import silence_logging_cmgr

from bregflow.errors import InputError, RunError
from bregflow.execution.cluster.connection import Connection
from bregflow.execution.cluster.kubernetes import kubernetes_cluster
from bregflow.execution.cluster.queues import queue_cluster
from bregflow.execution.cluster.settings import ClusterFile

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_LOCAL_CONFIG = {
    # Dask's setting makes glibc hand every freed matrix back to the system, and fault in the next one afresh.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # Nobody reads these samples, and taking them interrupts the solver.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # A worker keeps no results, so it has nothing to spill, and pausing it would free nothing.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Nothing preempts a local worker, so two deaths are enough to blame the task that it was running.
    "distributed.scheduler.allowed-failures": 1,
}


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep workers from running the caller's script again, which multiprocessing does if it can find it."""
    main = vars(sys.modules["__main__"])
    saved = {name: value for name, value in main.items() if name in ("__file__", "__spec__")}
    main.pop("__file__", None)
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables, such as one BLAS thread, in the process that starts them."""
    names = {"PYTHONHASHSEED", "DASK_INTERNAL_INHERIT_CONFIG"}
    names |= set(dask.config.get("distributed.nanny.pre-spawn-environ"))
    saved = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in names - set(saved):
            os.environ.pop(name, None)
        os.environ.update(saved)


@contextmanager
def _logs_silenced() -> Iterator[None]:
    """What goes wrong is raised, once. Dask would also log each worker's start and each try to reconnect."""
    logger, nowhere = logging.getLogger("distributed"), logging.NullHandler()
    # Where Prefect or the user has set up logging, Dask has no handler of its own, and logs through theirs.
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(nowhere)
    try:
        with silence_logging_cmgr(logging.CRITICAL + 1):
            yield
    finally:
        logger.removeHandler(nowhere)
        logger.propagate = propagated


def _start(stack: ExitStack, workers: int) -> Client:
    if sys.platform != "win32":
        # Ctrl-C reaches the whole process group. Workers inherit this thread's mask, and so wait to be
        # stopped by the driver. The tracker goes first because starting it clears the mask.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=MEMORY_LIMIT // workers,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL + 1,
    )
    stack.enter_context(cluster)
    client: Client = stack.enter_context(Client(cluster, set_as_default=False))
    return client


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """A cluster of single-threaded worker processes on loopback, which ends with the block or the process."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_CONFIG))
        stack.enter_context(_logs_silenced())
        stack.enter_context(_environment_restored())
        stack.enter_context(_main_module_hidden())
        with ThreadPoolExecutor(1) as starter:
            client = starter.submit(_start, stack, workers).result()
        yield client


def _security(settings: ClusterFile) -> Security | None:
    """The file's certificates, for every role. Without any, Dask's own configuration applies."""
    if (tls := settings.tls) is None:
        return None
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_cert": tls.cert for role in roles}
    files |= {f"tls_{role}_key": tls.key or tls.cert for role in roles}
    return Security(require_encryption=True, tls_ca_file=tls.ca_file, **files)


def _scheduler_client(address: str, security: Security | None) -> Client:
    if (
        address.startswith("tls://")
        and not (security or Security()).get_tls_config_for_role("client")["cert"]
    ):
        raise InputError(f"{address} needs certificates; give them under [tls] in a cluster file")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, RuntimeError) as error:
        checked = "the address and the certificates" if address.startswith("tls://") else "the address"
        raise RunError(f"no Dask scheduler answers at {address}; check {checked} ({error})") from error


@contextmanager
def connect(place: ClusterFile | int) -> Iterator[Connection]:
    """Reach the cluster of a file, or start that many local workers. What is started ends with the block."""
    if not isinstance(place, ClusterFile):
        with local_client(place) as client:
            yield Connection(client)
        return
    wait, security = place.wait_seconds, _security(place)
    with _logs_silenced():
        if place.scheduler is not None:
            with _scheduler_client(place.scheduler, security) as client:
                yield Connection(client, wait)
        elif place.queue is not None:
            with (
                queue_cluster(place.queue, bool(place.slurm), security) as jobs,
                Client(jobs.cluster, set_as_default=False) as client,
            ):
                yield Connection(client, wait, jobs.maintain, jobs.reason)
        else:
            with (
                kubernetes_cluster(place.kubernetes or {}, wait) as cluster,
                Client(cluster, set_as_default=False) as client,
            ):
                yield Connection(client, wait, reason=cluster.reason)
