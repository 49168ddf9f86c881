"""Handing tasks to workers, a bounded number at a time."""

import itertools
import queue
from collections.abc import Generator, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

from distributed import Client, Future

from bregflow.errors import RunError

Key = TypeVar("Key")
Task: TypeAlias = "Future[Any]"

# One task running, and two waiting so that a worker never idles while the driver answers.
_TASKS_PER_THREAD = 3
# How often to look for workers that joined, and for a lost scheduler, while no task ends.
_POLL_SECONDS = 1.0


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
    try:
        while True:
            for key, call in itertools.islice(waiting, max(0, _window(client) - len(running))):
                future = client.submit(*call, pure=False)
                running[future] = key
                future.add_done_callback(ended.put)
            if not running:
                return
            for future in _drain(ended):
                yield running.pop(future), future
                future.release()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def _window(client: Client) -> int:
    lost = RunError("the Dask scheduler was lost; run the same command again")
    if client.status != "running":
        raise lost
    try:
        threads: int = client.scheduler_info().get("total_threads", 1)
    except OSError as error:
        raise lost from error
    return _TASKS_PER_THREAD * max(1, threads)


def _drain(ended: "queue.SimpleQueue[Task]") -> Iterator[Task]:
    try:
        yield ended.get(timeout=_POLL_SECONDS)
        while True:
            yield ended.get_nowait()
    except queue.Empty:
        return


def failure(future: Task) -> BaseException | None:
    """Why a task that has ended gave no result, if it gave none."""
    if future.cancelled():
        return RunError("the scheduler cancelled it")
    error: BaseException | None = future.exception() if future.status == "error" else None
    return error
