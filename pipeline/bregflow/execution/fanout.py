"""Handing tasks to workers, a bounded number at a time."""

import itertools
import logging
import queue
import time
from asyncio import CancelledError
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

from distributed import Client, Future

from bregflow.errors import RunError

Key = TypeVar("Key")
Task: TypeAlias = "Future[Any]"

# One task running, and two waiting so that a worker never idles while the driver answers.
_TASKS_PER_THREAD = 3
# How often to look for workers that joined, and for a lost scheduler, while no task ends.
_POLL_SECONDS = 1.0
# A scheduler that takes longer than this to count its workers is taken for lost.
_ANSWER_SECONDS = 120
_LOST = "the Dask scheduler was lost; run the same command again"

# How long to go on with no worker, where a client has a limit of its own. Workers restart in seconds.
WAIT_SECONDS: "WeakKeyDictionary[Client, float | None]" = WeakKeyDictionary()
_USUAL_WAIT_SECONDS = 600.0
_QUIET_SECONDS = 15.0


def completed(
    client: Client, calls: Iterable[tuple[Key, tuple[Any, ...]]]
) -> Generator[tuple[Key, Task], None, None]:
    """Submit each (key, (function, *arguments)), and yield its key and future when it ends, well or not.

    `calls` is consumed lazily and each future is released after its turn, so memory does not grow with their
    number. Closing the generator cancels those that are running.
    """
    waiting = iter(calls)
    running: dict[Task, Key] = {}
    ended: queue.SimpleQueue[Task] = queue.SimpleQueue()
    window, counted = 0, -_POLL_SECONDS
    try:
        while True:
            if time.monotonic() - counted >= _POLL_SECONDS:
                window, counted = _TASKS_PER_THREAD * await_workers(client), time.monotonic()
            for key, call in itertools.islice(waiting, max(0, window - len(running))):
                future = _submit(client, call)
                running[future] = key
                future.add_done_callback(ended.put)
            if not running:
                return
            for future in _drain(ended):
                if future.cancelled():
                    raise RunError(_LOST)
                yield running.pop(future), future
                future.release()
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def _submit(client: Client, call: tuple[Any, ...]) -> Task:
    try:
        future: Task = client.submit(*call, pure=False)
    except Exception as error:
        if client.status != "running":
            raise RunError(_LOST) from error
        raise
    return future


def _threads(client: Client) -> int:
    if client.status != "running" or client.scheduler is None:
        raise RunError(_LOST)
    try:
        return sum(client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS).values())
    except (OSError, RuntimeError, CancelledError) as error:
        raise RunError(_LOST) from error


def await_workers(client: Client) -> int:
    """The number of worker threads, once there is one."""
    start, limit, told = time.monotonic(), WAIT_SECONDS.get(client) or _USUAL_WAIT_SECONDS, False
    while not (threads := _threads(client)):
        if (waited := time.monotonic() - start) > limit:
            raise RunError(
                f"the cluster has had no worker for {limit:,.0f} s; start some and run the same command again"
            )
        if waited > _QUIET_SECONDS and not told:
            logging.getLogger(__name__).warning("The cluster has no worker; waiting up to %.0f s.", limit)
            told = True
        time.sleep(_POLL_SECONDS / 4)
    return threads


def _drain(ended: "queue.SimpleQueue[Task]") -> Iterator[Task]:
    try:
        yield ended.get(timeout=_POLL_SECONDS)
        while True:
            yield ended.get_nowait()
    except queue.Empty:
        return


def failure(future: Task) -> BaseException | None:
    """Why a task that has ended gave no result, if it gave none."""
    error: BaseException | None = future.exception() if future.status == "error" else None
    return error
