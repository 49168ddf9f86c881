"""What is asked of a cluster before it gets work: the driver's version and store, and enough memory."""

import pickle
from functools import partial
from typing import TYPE_CHECKING, Any

from bregflow.errors import InputError
from bregflow.execution.runs.worker import Driver, UnfitError, check_worker, other_version
from bregflow.store.secrets import redact

if TYPE_CHECKING:
    from distributed import Client

# A worker that has imported everything and compiled its kernels.
IDLE_WORKER_BYTES = 400 * 10**6
# A task that needs less than this fits wherever a worker does, and nobody need be asked.
LITTLE_BYTES = 10**8


def require_memory(needed: int, available: float, whose: str, advice: str) -> None:
    """Refuse work whose tasks need `needed` bytes each, where a worker has `available` for each."""
    if needed + IDLE_WORKER_BYTES > available:
        raise InputError(
            f"this spec needs about {(needed + IDLE_WORKER_BYTES) / 1e9:,.1f} GB for each task, and {whose} "
            f"has {available / 1e9:,.1f} GB; {advice}, or use a smaller n or a fast transform"
        )


def check_cluster(client: "Client", driver: Driver, needed: int) -> None:
    """Check the scheduler, which unpickles the tasks, and the workers that are there now."""

    # These are sent as code, so they run whatever is installed. Threads keep the heartbeats going meanwhile.
    async def version() -> str:
        import asyncio
        import importlib

        try:
            return str((await asyncio.to_thread(importlib.import_module, "bregflow")).__version__)
        except ImportError:
            return "not installed"

    async def sees_store(pickled: bytes) -> None:
        import asyncio
        import pickle

        await asyncio.to_thread(lambda: pickle.loads(pickled)())

    versions = {"the scheduler": client.run_on_scheduler(version)} | _ask(client, version)
    for who, theirs in versions.items():
        if theirs != driver.version:
            raise other_version(who, theirs, driver.version)
    _ask(client, sees_store, pickle.dumps(partial(check_worker, driver)))
    if needed > LITTLE_BYTES:
        for address, worker in client.scheduler_info(n_workers=-1)["workers"].items():
            # Threads share the libraries, so those count once.
            if limit := worker["memory_limit"]:
                each = IDLE_WORKER_BYTES + (limit - IDLE_WORKER_BYTES) / worker["nthreads"]
                require_memory(needed, each, f"the worker {address}", "give it more memory or fewer threads")


def _ask(client: "Client", *call: Any) -> dict[str, Any]:
    """Each worker's answer. One that leaves meanwhile has none."""
    answers = {}
    for address, answer in client.run(*call, on_error="return").items():
        if not isinstance(answer, Exception):
            answers[f"the worker {address}"] = answer
        elif not isinstance(answer, OSError):
            raise UnfitError(redact(f"the worker {address} cannot be used: {answer}"))
    return answers
