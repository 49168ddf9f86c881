"""A connection to a Dask cluster: waiting for its workers, and keeping them supplied with tasks."""

import asyncio
import logging
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from types import NoneType
from typing import Any

from distributed import KilledWorker

from bregflow.errors import RunError
from bregflow.execution.cluster.settings import WAIT_SECONDS

_LOST = "the Dask scheduler was lost; run the same command again"
# One task running, and two waiting so that a worker never idles while the driver answers.
_TASKS_PER_THREAD = 3
# How often to count the workers; how long a wait needs no warning; when a silent scheduler is taken for lost.
_POLL_SECONDS, _QUIET_SECONDS, _ANSWER_SECONDS = 1.0, 15.0, 120.0


def wait_for(what: str, find: Callable[[], int], seconds: float, reason: Callable[[], str]) -> int:
    """Call `find` until its answer is true. Warn of a long wait, and give up after `seconds`."""
    start, warned = time.monotonic(), False
    while not (found := find()):
        if (waited := time.monotonic() - start) > seconds:
            advice = "see that one can start, or raise `wait` in a cluster file, and try again"
            raise RunError(f"the cluster has had no {what} for {seconds:,.0f} s{reason()}; {advice}")
        if waited > _QUIET_SECONDS and not warned:
            warning = f"The cluster has no {what}{reason()}; waiting up to {seconds:,.0f} s."
            logging.getLogger(__name__).warning(warning)
            warned = True
        time.sleep(_POLL_SECONDS / 4)
    return found


@dataclass(frozen=True)
class Connection:
    client: Any
    wait: float = WAIT_SECONDS
    maintain: Callable[[], None] = lambda: None  # replaces workers that have ended, or raises
    reason: Callable[[], str] = lambda: ""  # why there is no worker, as " (…)"

    def await_workers(self) -> int:
        """The number of worker threads, once there is one."""
        return wait_for("worker", self._threads, self.wait, self.reason)

    def _threads(self) -> int:
        self.maintain()
        with suppress(OSError, RuntimeError, asyncio.CancelledError):
            if self.client.status == "running" and (scheduler := self.client.scheduler) is not None:
                return sum(self.client.sync(scheduler.ncores, callback_timeout=_ANSWER_SECONDS).values())
        raise RunError(_LOST)

    def _submit(self, *call: Any) -> Any:
        try:
            return self.client.submit(*call, pure=False)
        except Exception:
            self._threads()  # which raises if the cause is a lost scheduler
            raise

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], shared: Iterable[Any], ordered: bool
    ) -> Generator[tuple[Any, Any], None, None]:
        """Yield each item with its result or its exception. `WorkerPool.map` describes the arguments."""
        # By each item's position: those taken and not yet yielded, and the outcomes of those that have ended.
        taken: dict[int, Any] = {}
        outcomes: dict[int, Any] = {}
        running: dict[Future[Any], int] = {}
        ended: SimpleQueue[Future[Any]] = SimpleQueue()
        # Dask blames a worker's death on every task that it had waiting, so each is tried again alone.
        suspects: list[int] = []
        waiting, alone, limit, counted = enumerate(items), None, 0, -_POLL_SECONDS
        # As a task's result, unlike scattered data, a value outlives its worker and can wait for the first.
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # "Sending large graph"
            shared = [self._submit(partial(lambda held: held, value)) for value in shared]

        def submit(position: int) -> Future[Any]:
            # The item is bound beforehand, because Dask searches every list in an argument for its own keys.
            future = self._submit(partial(function, taken[position]), *shared)
            task = asyncio.run_coroutine_threadsafe(_outcome(future), self.client.loop.asyncio_loop)
            running[task] = position
            task.add_done_callback(ended.put)
            return task

        try:
            while True:
                if time.monotonic() - counted >= _POLL_SECONDS:
                    limit, counted = _TASKS_PER_THREAD * self.await_workers(), time.monotonic()
                room = 0 if alone in running else max(0, limit - len(taken if ordered else running))
                for position, item in islice(waiting, room):
                    taken[position] = item
                    submit(position)
                if not running:
                    if not suspects:
                        return
                    alone = submit(suspects.pop(0))
                try:
                    task = ended.get(timeout=_POLL_SECONDS)
                except Empty:
                    continue
                outcome = CancelledError() if task.cancelled() else task.exception() or task.result()
                if isinstance(outcome, CancelledError):
                    raise RunError(_LOST)
                if isinstance(outcome, KilledWorker) and task is not alone:
                    suspects.append(running.pop(task))
                else:
                    outcomes[running.pop(task)] = outcome
                while outcomes and (position := next(iter(taken if ordered else outcomes))) in outcomes:
                    yield taken.pop(position), outcomes.pop(position)
        finally:
            for task in running:
                task.cancel()


async def _outcome(future: Any) -> Any:
    """A Dask task's result or exception. None needs no transfer, and releasing a running task cancels it."""
    try:
        error = await future.exception()
        return error if error is not None or future.type is NoneType else await future
    finally:
        future.release()
