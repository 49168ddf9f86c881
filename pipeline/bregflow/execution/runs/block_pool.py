"""The workers of a run: whether its blocks fit in their memory, and which failures stop it."""

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial

from bregflow.execution.cluster.pool import Scheduler, WorkerPool
from bregflow.execution.runs.preflight import IDLE_WORKER_BYTES, LITTLE_BYTES, check_cluster, require_memory
from bregflow.execution.runs.worker import Driver, UnfitError, compute_block, compute_for
from bregflow.store.ledger import Planned
from bregflow.store.objects import Objects, StoreError


class BlockPool(WorkerPool):
    """A pool for blocks that each need `needed` bytes."""

    def __init__(self, workers: int | None, scheduler: Scheduler | None, needed: int) -> None:
        super().__init__(workers, scheduler)
        self._needed, self.is_local, self._checked = needed, scheduler is None, False
        self._queue = self._settings.queue if self._settings else None

    @property
    def size(self) -> int | None:
        """The number of tasks at a time, if it is known beforehand. By default, as many as fit in memory."""
        if not self.is_local:
            return self._queue.jobs * self._queue.cores if self._queue else None
        if self._workers is None:
            from dask.system import CPU_COUNT
            from distributed.system import MEMORY_LIMIT

            return int(max(1, min(CPU_COUNT, MEMORY_LIMIT // (self._needed + IDLE_WORKER_BYTES))))
        return max(self._workers, 1)

    @property
    def must_connect(self) -> bool:
        """Whether there is a cluster still to be started, or to be reached and checked."""
        return self._workers != 0 and not (self._connection and self._checked)

    @property
    def must_ask_memory(self) -> bool:
        """Whether only the workers themselves can say that the blocks fit."""
        return self._needed > LITTLE_BYTES and not self.is_local and self._queue is None

    def check_memory(self) -> None:
        """Refuse blocks that cannot fit, as far as that is known without contacting anything."""
        if self._needed <= LITTLE_BYTES:
            return
        from dask.utils import parse_bytes
        from distributed.system import MEMORY_LIMIT

        if self._queue is not None:
            each = parse_bytes(self._queue.memory) / self._queue.cores
            require_memory(self._needed, each, "each core of a job", "ask for more memory or fewer cores")
        elif self.is_local and (size := self.size or 1):
            whose = f"each of {size} workers here" if size > 1 else "this machine"
            advice = "use fewer workers" if size > 1 else "use a larger one"
            require_memory(self._needed, MEMORY_LIMIT / size, whose, advice)

    def connect(self, driver: Driver) -> None:
        """Start the local cluster, or reach another and check that it can work for this driver."""
        self._checked, connection = False, self.connection(self.size or 1)
        if not self.is_local:
            connection.await_workers()
            check_cluster(connection.client, driver, self._needed)
        self._checked = True

    def compute(
        self, driver: Driver, pending: Sequence[Planned]
    ) -> Generator[tuple[Planned, BaseException | None], None, None]:
        """Each block as it ends, with its error if it failed. An error that would fail them all is raised."""
        here = self._workers == 0
        task = partial(compute_block, Objects(driver.location)) if here else partial(compute_for, driver)
        with closing(self.map(task, pending, ordered=False, return_exceptions=True)) as outcomes:
            for planned, error in outcomes:
                if isinstance(error, StoreError | UnfitError):
                    raise error
                yield planned, error
