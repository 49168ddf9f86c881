"""Getting a Dask client: to a cluster started here, or to a running scheduler."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from distributed import Client, LocalCluster

from bregflow.errors import RunError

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
    # Results go to the store, so a worker has nothing to spill, and pausing it would free nothing.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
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


def _start(stack: ExitStack, workers: int) -> Client:
    if sys.platform != "win32":
        # Ctrl-C reaches the whole process group. Workers inherit this thread's mask, and so wait to be
        # stopped by the driver. The tracker goes first because starting it clears the mask.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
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
        stack.enter_context(_environment_restored())
        stack.enter_context(_main_module_hidden())
        with ThreadPoolExecutor(1) as starter:
            client = starter.submit(_start, stack, workers).result()
        yield client


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    """A connection to a running scheduler, which is left running."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"no Dask scheduler answers at {address}; check the address ({error})") from error
    with client:
        yield client
