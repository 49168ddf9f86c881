"""The one map over tasks, for the blocks of a run, the spans of a recording and many right-hand sides."""

import os
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any, TypeVar

from bregflow.errors import InputError, RunError
from bregflow.store.secrets import redact

if TYPE_CHECKING:
    from bregflow.execution.cluster.connection import Connection

Item = TypeVar("Item")
# A running scheduler's address, or a cluster file.
Scheduler = str | os.PathLike[str]


def check_placement(workers: int | None, scheduler: Scheduler | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("workers sets the size of a local cluster, and scheduler uses another; give one")
    if workers is not None and (not isinstance(workers, int) or workers < 0):
        raise InputError(f"workers is {workers!r}; give a number of processes, or 0 to work in this one")


class WorkerPool:
    """This process (`workers=0`), a local cluster of `workers` processes, or the cluster of `scheduler`.

    A cluster is started or reached at the first `map`, and left at `close`. Dask is imported only then,
    since that takes a second.
    """

    def __init__(self, workers: int | None, scheduler: Scheduler | None) -> None:
        check_placement(workers, scheduler)
        self._workers, self.is_local = workers, scheduler is None
        self._connection: Connection | None = None
        self._cleanup = ExitStack()
        self._settings = None
        if scheduler is not None:
            from bregflow.execution.cluster.settings import read_cluster

            self._settings = read_cluster(scheduler)

    @property
    def size(self) -> int | None:
        """The number of tasks at a time, if it is known beforehand. By default, one for each core."""
        if self._settings is not None:
            return queue.jobs * queue.cores if (queue := self._settings.queue) else None
        if self._workers is not None:
            return max(self._workers, 1)
        from dask.system import CPU_COUNT

        return int(CPU_COUNT)

    @property
    def must_connect(self) -> bool:
        """Whether there is a cluster still to be started or reached."""
        return self._connection is None and self._workers != 0

    def connection(self) -> "Connection":
        """Start or reach the cluster, unless that is done."""
        if self._connection is None:
            from bregflow.execution.cluster.clients import connect

            self._connection = self._cleanup.enter_context(connect(self._settings or self.size or 1))
        return self._connection

    def close(self) -> None:
        self._connection = None
        self._cleanup.close()

    def map(
        self,
        function: Callable[..., Any],
        items: Iterable[Item],
        *shared: Any,
        ordered: bool = True,
        return_exceptions: bool = False,
    ) -> Generator[tuple[Item, Any], None, None]:
        """Yield each item with `function(item, *shared)`, in the items' order or else as the tasks end.

        Only a few items for each worker are taken at a time, and `shared` is sent to each worker once.
        A task that fails on a worker ends the map, unless `return_exceptions` makes the exception its result.
        In this process it always raises, as in a plain loop. Closing the generator cancels what is running.
        """
        if self._workers == 0:
            yield from ((item, function(item, *shared)) for item in items)
            return
        from bregflow.execution.cluster.tasks import map_tasks

        with closing(map_tasks(self.connection(), function, items, shared, ordered)) as outcomes:
            for item, outcome in outcomes:
                if return_exceptions or not isinstance(outcome, BaseException):
                    yield item, outcome
                elif isinstance(outcome, InputError):
                    raise outcome
                else:
                    raise RunError(redact(f"a task on the cluster {describe_failure(outcome)}")) from outcome


def describe_failure(error: BaseException) -> str:
    """What a task did, as the end of a sentence."""
    if (name := type(error).__name__) == "KilledWorker":
        return "killed its worker every time (out of memory?)"
    return f"raised {name}: {error}"
