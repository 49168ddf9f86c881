"""Submitting tasks to a Dask cluster, a bounded number at a time, and collecting their outcomes."""

import asyncio
import itertools
import queue
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from types import NoneType
from typing import Any

from distributed import Future, KilledWorker

from bregflow.errors import RunError
from bregflow.execution.cluster.connection import LOST, Connection
from bregflow.execution.threads import one_blas_thread

# One task running, and two waiting so that a worker never idles while the driver answers.
_TASKS_PER_THREAD = 3
# How often to look for workers that joined or left, and for a lost scheduler.
_POLL_SECONDS = 1.0


def map_tasks(
    connection: Connection,
    function: Callable[..., Any],
    items: Iterable[Any],
    shared: tuple[Any, ...],
    ordered: bool,
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each item with its result or its exception. `WorkerPool.map` describes the arguments."""
    client, waiting = connection.client, enumerate(items)
    # By each item's position: those taken and not yet yielded, and the outcomes of those that have ended.
    taken: dict[int, Any] = {}
    outcomes: dict[int, Any] = {}
    running: dict[Future[Any], int] = {}
    ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    # Dask blames a worker's death on every task that it had waiting, so each of those is tried again alone.
    suspects: list[int] = []
    alone, limit, counted = None, 0, -_POLL_SECONDS

    def submit(position: int) -> "Future[Any]":
        # The item is bound beforehand, because Dask searches every list in an argument for its own keys.
        future = _submit(connection, partial(_run, function, taken[position]), *on_workers)
        running[future] = position
        future.add_done_callback(ended.put)
        return future

    # As a task's result, unlike scattered data, a value outlives its worker and can wait for the first one.
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # "Sending large graph"
        on_workers = [_submit(connection, partial(_identity, value)) for value in shared]
    try:
        while True:
            if time.monotonic() - counted >= _POLL_SECONDS:
                limit, counted = _TASKS_PER_THREAD * connection.await_workers(), time.monotonic()
            room = 0 if alone in running else max(0, limit - len(taken if ordered else running))
            for position, item in itertools.islice(waiting, room):
                taken[position] = item
                submit(position)
            if not running:
                if not suspects:
                    return
                alone = submit(suspects.pop(0))
            for future in _drain(ended):
                outcome, position = _outcome(connection, future), running.pop(future)
                future.release()
                if isinstance(outcome, KilledWorker) and future is not alone:
                    suspects.append(position)
                else:
                    outcomes[position] = outcome
            while outcomes and (position := next(iter(taken if ordered else outcomes))) in outcomes:
                yield taken.pop(position), outcomes.pop(position)
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)


def _identity(value: Any) -> Any:
    return value


def _submit(connection: Connection, *call: Any) -> "Future[Any]":
    try:
        future: Future[Any] = connection.client.submit(*call, pure=False)
    except Exception as error:
        if connection.client.status != "running":
            raise RunError(LOST) from error
        raise
    return future


def _drain(ended: "queue.SimpleQueue[Future[Any]]") -> "list[Future[Any]]":
    try:
        return [ended.get(timeout=_POLL_SECONDS), *(ended.get() for _ in range(ended.qsize()))]
    except queue.Empty:
        return []


def _outcome(connection: Connection, future: "Future[Any]") -> Any:
    """The result or the exception of a task that has ended. A result of None needs no transfer."""
    if future.type is NoneType:
        return None
    # A result that is lost with its worker is computed again, so fetching it may mean waiting for a worker.
    client: Any = connection.client
    fetch = asyncio.run_coroutine_threadsafe(
        client.gather(future, asynchronous=True), client.loop.asyncio_loop
    )
    while not future.cancelled() and not wait([fetch], _POLL_SECONDS).done:
        connection.await_workers()
    if future.cancelled():
        raise RunError(LOST)
    return fetch.exception() or fetch.result()
