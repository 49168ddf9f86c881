"""The stages of a run. `run` calls them in order, and the Prefect flow makes a task of each."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from bregflow.errors import InputError, RunError
from bregflow.execution.progress import progress_bar
from bregflow.execution.worker import compute_block
from bregflow.experiments.run import Run
from bregflow.experiments.specs import SpecSource, differences, kind_of, load_spec
from bregflow.store.ledger import Ledger, Planned
from bregflow.store.objects import Location
from bregflow.store.summary import read_tables, write_summary

if TYPE_CHECKING:
    from distributed import Client


class Job:
    """A spec bound to a store. Creating one checks both and writes nothing; closing it stops its cluster."""

    def __init__(
        self,
        spec: SpecSource,
        store: Location,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("workers sets the size of a local cluster, and scheduler uses another; give one")
        if workers is not None and (not isinstance(workers, int) or workers < 0):
            raise InputError(f"workers is {workers!r}; give a number of processes, or 0 to work in this one")
        self.spec = load_spec(spec)
        self.kind = kind_of(self.spec)
        self.kind.check(self.spec)
        self.ledger = Ledger(store)
        self.ledger.check_writable()
        self._refuse_conflicts()
        self.computed = 0
        self.failed: dict[str, BaseException] = {}
        self._workers, self._scheduler, self._progress = workers, scheduler, progress
        self._client: Client | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._cleanup.close()

    def _refuse_conflicts(self) -> None:
        stored = [load_spec(spec) for spec in self.ledger.specs]
        if found := list(differences(self.spec, stored)):
            raise InputError(
                f"the spec conflicts with the run in {self.ledger.store.name}: {'; '.join(found)}. "
                "Nothing was changed; restore the spec or use another store"
            )

    def plan(self) -> int:
        """Plan a round unless one is unfinished. Returns the number of blocks to compute: 0 ends the run."""
        ledger, spec = self.ledger, self.spec.as_json()
        ledger.create(spec)
        self._refuse_conflicts()
        self.kind.prepare(self.spec, ledger)
        while not ledger.pending:
            new = [block for block in self.kind.plan(self.spec, ledger) if block.id not in ledger.planned]
            if not new:
                break
            ledger.extend(spec, new)
            # Another driver's piece may have been taken in place of this one.
            self._refuse_conflicts()
        return len(self._pending())

    def _pending(self) -> list[Planned]:
        return [planned for planned in self.ledger.pending if planned.block.id not in self.failed]

    def has_work(self) -> bool:
        """Whether workers are certain to be needed, before `plan` has looked for more to add."""
        return not self.ledger.planned or bool(self.ledger.pending)

    def connect(self) -> None:
        """Have workers ready. `compute` sees to this, but an earlier call overlaps other waiting."""
        if self._client is not None or self._workers == 0:
            return
        # Dask takes a second to import, which a finished run need not pay.
        from dask.system import CPU_COUNT

        from bregflow.execution.cluster import local_client, remote_client

        if self._scheduler is not None:
            self._client = self._cleanup.enter_context(remote_client(self._scheduler))
        else:
            self.kind.warm_up(self.spec)
            self._client = self._cleanup.enter_context(local_client(self._workers or CPU_COUNT))

    def _outcomes(
        self, pending: Sequence[Planned]
    ) -> Generator[tuple[Planned, BaseException | None], None, None]:
        self.connect()
        location = self.ledger.store.location
        if self._client is None:
            for planned in pending:
                compute_block(location, planned)
                yield planned, None
            return
        from bregflow.execution.fanout import completed, failure

        # Bound beforehand, because Dask searches every list in a plain argument for its own keys.
        calls = ((planned, (partial(compute_block, location, planned),)) for planned in pending)
        with closing(completed(self._client, calls)) as ended:
            yield from ((planned, failure(future)) for planned, future in ended)

    def compute(self) -> None:
        """Compute the planned blocks. One that fails is set aside while the rest finish."""
        ledger, pending = self.ledger, self._pending()
        with (
            progress_bar(self.kind.unit, ledger.rows_done, ledger.rows_planned, self._progress) as advance,
            closing(self._outcomes(pending)) as outcomes,
        ):
            for planned, error in outcomes:
                if error is None:
                    self.computed += planned.block.rows
                    advance(planned.block.rows)
                else:
                    self.failed[planned.block.id] = error
        ledger.refresh()
        if self._pending():
            raise RunError(
                f"the workers' results are not in {ledger.store.name}; use a store that all can see"
            )

    def aggregate(self) -> None:
        """Bring the stored summary up to date."""
        if self.ledger.whole and read_tables(self.ledger) is None:
            tables = self.kind.tables(self.spec, self.ledger)
            specs = [load_spec(spec) for spec in self.ledger.specs]
            write_summary(self.ledger, tables, self.kind.dataset(specs, tables))

    def finish(self) -> Run:
        """Report the blocks that failed, or else let the kind write its output."""
        if self.failed:
            block, error = next(iter(self.failed.items()))
            raise RunError(
                f"{len(self.failed)} of {len(self.ledger.planned)} blocks failed; the rest are kept, "
                f"and running again retries these. Block {block}: {type(error).__name__}: {error}"
            ) from error
        self.kind.finish(self.spec, self.ledger)
        return Run(self.ledger)

    def run(self) -> Run:
        """All the stages."""
        while self.plan():
            self.compute()
        self.aggregate()
        return self.finish()


def run(
    spec: SpecSource,
    store: Location,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Run:
    """Run an experiment, or compute what its store still lacks, and open the result.

    `spec` is a TOML file, a dictionary of the same keys, or the `spec` of a run. `store` is a path or a URL.
    The work goes to the Dask `scheduler` at an address, or to a local cluster of `workers` processes: one for
    each core by default, and 0 to work in this process. `progress` shows a bar on standard error.
    """
    with Job(spec, store, workers, scheduler, progress) as job:
        return job.run()
