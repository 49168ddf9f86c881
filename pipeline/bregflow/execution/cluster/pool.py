"""The one map over tasks, for the blocks of a run, the spans of a recording and many right-hand sides."""

import os
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

from bregflow.errors import InputError, RunError
from bregflow.store.secrets import redact

if TYPE_CHECKING:
    from bregflow.execution.cluster.connection import Connection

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
        self._workers = workers
        self._connection: Connection | None = None
        self._cleanup = ExitStack()
        self._settings = None
        if scheduler is not None:
            from bregflow.execution.cluster.settings import read_cluster

            self._settings = read_cluster(scheduler)

    def connection(self, size: int = 1) -> "Connection":
        """Start or reach the cluster, unless that is done. A local one has `workers`, or else `size`."""
        if self._connection is None:
            from bregflow.execution.cluster.clients import connect

            self._connection = self._cleanup.enter_context(connect(self._settings or self._workers or size))
        return self._connection

    def close(self) -> None:
        self._connection = None
        self._cleanup.close()

    def map(
        self,
        function: Callable[..., Any],
        items: Iterable[Any],
        *shared: Any,
        ordered: bool = True,
        return_exceptions: bool = False,
    ) -> Generator[tuple[Any, Any], None, None]:
        """Yield each item with `function(item, *shared)`, in the items' order or else as the tasks end.

        Only a few items for each worker are taken at a time, and `shared` is sent to each worker once.
        A task that fails on a worker ends the map, unless `return_exceptions` makes the exception its result.
        In this process it always raises, as in a plain loop. Closing the generator cancels what is running.
        """
        if self._workers == 0:
            yield from ((item, function(item, *shared)) for item in items)
            return
        with closing(self.connection().map(function, items, shared, ordered)) as outcomes:
            for item, outcome in outcomes:
                if isinstance(outcome, BaseException) and not return_exceptions:
                    if isinstance(outcome, InputError):
                        raise outcome
                    cause = redact(f"{type(outcome).__name__}: {outcome}")
                    raise RunError(f"a task failed on its worker: {cause}") from outcome
                yield item, outcome
