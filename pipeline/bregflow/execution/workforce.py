"""Who computes a job's blocks: this process, a local cluster or another; and what a failed task means."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

from bregflow.execution.placement import Scheduler, check_placement
from bregflow.execution.preflight import IDLE_WORKER_BYTES, LITTLE_BYTES, check_cluster, require_memory
from bregflow.execution.worker import Driver, UnfitError, compute_block, compute_for
from bregflow.store.ledger import Planned
from bregflow.store.objects import Objects, StoreError

if TYPE_CHECKING:
    from distributed import Client

Outcomes = Generator[tuple[Planned, BaseException | None], None, None]


class Workforce:
    """Dask is imported only when it is needed: that takes a second, which a finished run need not pay."""

    def __init__(self, workers: int | None, scheduler: Scheduler | None, needed: int) -> None:
        """`needed` is the memory of one task, in bytes."""
        check_placement(workers, scheduler)
        self._workers, self._scheduler, self._needed = workers, scheduler, needed
        self._client: Client | None = None
        self._cleanup = ExitStack()
        self._queue = None
        if scheduler is not None:
            from bregflow.execution.cluster_file import read_cluster

            self._queue = read_cluster(scheduler).queue

    def close(self) -> None:
        self._client = None
        self._cleanup.close()

    @property
    def is_local(self) -> bool:
        return self._scheduler is None

    @property
    def is_idle(self) -> bool:
        """Whether there is a cluster still to be started or reached."""
        return self._client is None and self._workers != 0

    @property
    def must_ask_memory(self) -> bool:
        """Whether only the workers themselves can say that the tasks fit."""
        return self._needed > LITTLE_BYTES and not self.is_local and self._queue is None

    @property
    def size(self) -> int | None:
        """The number of tasks at a time, if it is known beforehand. By default as many as fit in memory."""
        if not self.is_local:
            return self._queue.jobs * self._queue.cores if self._queue else None
        if self._workers is not None:
            return max(self._workers, 1)
        from dask.system import CPU_COUNT
        from distributed.system import MEMORY_LIMIT

        return int(max(1, min(CPU_COUNT, MEMORY_LIMIT // (self._needed + IDLE_WORKER_BYTES))))

    def check_memory(self) -> None:
        """Refuse tasks that cannot fit, as far as that is known without contacting anything."""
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
        from bregflow.execution.cluster import local_client, remote_client
        from bregflow.execution.fanout import await_workers

        if self._scheduler is None:
            self._client = self._cleanup.enter_context(local_client(self.size or 1))
            return
        client = self._cleanup.enter_context(remote_client(self._scheduler))
        await_workers(client)
        check_cluster(client, driver, self._needed)
        self._client = client

    def compute(self, driver: Driver, pending: Sequence[Planned]) -> Outcomes:
        """Each block as it ends, and why it failed if it did. What would fail every block is raised."""
        if self._client is None:
            store = Objects(driver.location)
            for planned in pending:
                compute_block(store, planned)
                yield planned, None
            return
        from distributed import KilledWorker

        # Dask blames a death on every task that the worker had waiting, so those get a turn by themselves.
        suspects = []
        with closing(_fan_out(self._client, driver, pending)) as outcomes:
            for planned, error in outcomes:
                if isinstance(error, KilledWorker):
                    suspects.append(planned)
                else:
                    yield planned, error
        for planned in suspects:
            yield from _fan_out(self._client, driver, [planned])


def _fan_out(client: "Client", driver: Driver, pending: Sequence[Planned]) -> Outcomes:
    from bregflow.execution.fanout import completed, failure

    # Bound beforehand, because Dask searches every list in a plain argument for its own keys.
    calls = ((planned, (partial(compute_for, driver, planned),)) for planned in pending)
    with closing(completed(client, calls)) as ended:
        for planned, future in ended:
            if isinstance(error := failure(future), StoreError | UnfitError):
                raise error
            yield planned, error
