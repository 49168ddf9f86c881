"""Handing blocks to workers, a bounded number at a time."""

import queue
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

from distributed import Client, Future

from bregflow.errors import RunError
from bregflow.execution.worker import compute_block
from bregflow.store.ledger import Planned

# One block running, and two waiting so that a worker never idles while the driver answers.
_BLOCKS_PER_THREAD = 3
# How often to look for workers that joined, and for a lost scheduler, while no block ends.
_POLL_SECONDS = 1.0

Outcome = tuple[Planned, BaseException | None]


def fan_out(client: Client, location: str, pending: Sequence[Planned]) -> Iterator[Outcome]:
    """Yield each block as it ends, with its exception if it failed."""
    waiting = deque(pending)
    running: dict[Future[None], Planned] = {}
    ended: queue.SimpleQueue[Future[None]] = queue.SimpleQueue()
    # A shared scheduler may have a result under the same block id, for another store.
    token = uuid.uuid4().hex[:8]
    try:
        while waiting or running:
            if client.status != "running":
                raise RunError(
                    "the Dask scheduler was lost; finished blocks are kept, so run again to resume"
                )
            window = _BLOCKS_PER_THREAD * max(1, client.scheduler_info(n_workers=0).get("total_threads", 1))
            while waiting and len(running) < window:
                planned = waiting.popleft()
                future = client.submit(
                    partial(compute_block, location, planned), key=f"block-{planned.block.id}{token}"
                )
                running[future] = planned
                future.add_done_callback(ended.put)
            for future in _drain(ended):
                yield running.pop(future), _failure(future)
                future.release()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def _drain(ended: "queue.SimpleQueue[Future[None]]") -> Iterator["Future[None]"]:
    try:
        yield ended.get(timeout=_POLL_SECONDS)
        while True:
            yield ended.get_nowait()
    except queue.Empty:
        return


def _failure(future: "Future[None]") -> BaseException | None:
    if future.cancelled():
        return RunError("the scheduler cancelled it")
    error: BaseException | None = future.exception() if future.status == "error" else None
    return error
