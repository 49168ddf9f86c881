"""The stages of a run. `run` calls them in order, and the Prefect flow makes a task of each."""

import json
from collections.abc import Sequence
from contextlib import closing
from typing import Any, Self

import bregflow
from bregflow.errors import InputError, RunError
from bregflow.execution.cluster.pool import Scheduler
from bregflow.execution.progress import progress_bar
from bregflow.execution.runs.block_pool import BlockPool
from bregflow.execution.runs.redo import checked_labels, drop_trials, note_undigested
from bregflow.execution.runs.worker import Driver
from bregflow.experiments.kind import Spec
from bregflow.experiments.places import check_store
from bregflow.experiments.plugins.bridge import with_digests
from bregflow.experiments.plugins.functions import packed
from bregflow.experiments.run import Run
from bregflow.experiments.spec.changes import continuing, differences, redo_advice, redone
from bregflow.experiments.spec.loading import SpecSource, kind_of, load_spec
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.store import damage
from bregflow.store.blocks import Block
from bregflow.store.lease import Lease
from bregflow.store.ledger import Ledger, Planned
from bregflow.store.objects import Location
from bregflow.store.secrets import redact
from bregflow.store.summary import is_current, write_summary

# Enough of a failed block's task to show its first cell.
_LONGEST_TASK = 240


def aggregate(spec: Spec, ledger: Ledger) -> None:
    """Bring the stored summary up to date."""
    if ledger.whole and not is_current(ledger):
        kind = kind_of(spec)
        tables = kind.tables(spec, ledger)
        write_summary(ledger, tables, kind.dataset([load_spec(spec) for spec in ledger.specs], tables))


class Job:
    """A spec bound to a store. Creating one checks both and writes nothing.

    From its first stage it is the store's only driver. Closing it ends that, and stops its cluster.
    """

    def __init__(
        self,
        spec: SpecSource,
        store: Location,
        workers: int | None = None,
        scheduler: Scheduler | None = None,
        progress: bool = False,
        redo: str | Sequence[str] | None = None,
    ) -> None:
        self.spec = load_spec(spec)
        self.kind = kind_of(self.spec)
        self.spec = self.kind.completed(self.spec)
        self.redo = checked_labels(redo, self.spec)
        self.kind.check(self.spec)
        if isinstance(self.spec, SweepSpec):
            self.spec = with_digests(self.spec)
        self.pool = BlockPool(workers, scheduler, self.kind.memory(self.spec))
        self.ledger = Ledger(store)
        check_store(self.ledger)
        self.spec = continuing(self.spec, [load_spec(stored) for stored in self.ledger.specs])
        self._refuse_conflicts()
        note_undigested(self.ledger, self.redo)
        if self.has_work():
            self.pool.check_memory()
        if not self.ledger.planned:
            self.next_round()  # which refuses a spec that is over a limit
        self.computed = 0
        self.failed: dict[str, BaseException] = {}
        self._progress = progress
        self._lease = Lease(self.ledger.store)
        functions = packed(self.spec.as_json().get("plugin_digests", {}).values())
        self._driver = Driver(bregflow.__version__, self.ledger.store.location, self._lease.key, functions)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        try:
            self.pool.close()
        finally:
            self._lease.release()

    def _refuse_conflicts(self) -> None:
        stored = [load_spec(spec) for spec in self.ledger.specs]
        if found := list(differences(self.spec, [redone(spec, self.redo, self.spec) for spec in stored])):
            flags = redo_advice(self.spec, stored)
            redo = f"to compute those trials again and keep the others, add {flags} (`redo=` in Python); or "
            raise InputError(
                f"the spec conflicts with the run in {self.ledger.store.name}: {'; '.join(found)}. "
                f"Nothing was changed; {redo if flags else ''}restore the spec or use another store"
            )

    def _lock_store(self) -> None:
        """Wait until no other driver is at work, and then take the store as the last one left it."""
        if self._lease.acquire():
            self.ledger.refresh(anew=True)
            self._refuse_conflicts()
            damage.clear(self.ledger, self.kind.groups)

    def next_round(self) -> list[Block]:
        """The blocks that the kind would add to the plan."""
        new = map(self.ledger.revised, self.kind.plan(self.spec, self.ledger))
        return [block for block in new if block.id not in self.ledger.planned]

    def plan(self) -> int:
        """Plan a round unless one is unfinished. Returns the number of blocks to compute: 0 ends the run."""
        ledger, spec = self.ledger, self.spec.as_json()
        self._lock_store()
        ledger.create(spec)
        self._refuse_conflicts()
        if self.redo:
            drop_trials(ledger, self.spec, self.redo)
            self.redo = []
            self._refuse_conflicts()
        self.kind.prepare(self.spec, ledger)
        while not ledger.pending and (new := self.next_round()):
            # The plan is never taken back, so work that cannot fit must not get into it.
            self.pool.check_memory()
            if self.pool.must_ask_memory:
                self.connect()
            ledger.extend(spec, new)
            # Another driver's piece may have been taken in place of this one.
            self._refuse_conflicts()
        return len(self._pending())

    def _pending(self) -> list[Planned]:
        return [planned for planned in self.ledger.pending if planned.block.id not in self.failed]

    def has_work(self) -> bool:
        """Whether workers are certain to be needed, before `plan` has looked for more to add."""
        return not self.ledger.planned or bool(self.ledger.pending or self.redo)

    def connect(self) -> None:
        """Have workers ready. `compute` sees to this, but an earlier call overlaps other waiting."""
        self._lock_store()
        if self.pool.must_connect:
            if self.pool.is_local:
                self.kind.warm_up(self.spec)
            self.pool.connect(self._driver)

    def compute(self) -> None:
        """Compute the planned blocks. One that fails is set aside while the rest finish."""
        self.connect()
        ledger, pending = self.ledger, self._pending()
        # Blocks without rows choose a signal run's methods, and are counted themselves.
        has_rows = any(planned.block.rows for planned in pending)
        counts = self.kind.unit, ledger.rows_done, ledger.rows_planned
        with (
            progress_bar(
                *(counts if has_rows else ("methods chosen", 0, len(pending))), self._progress
            ) as advance,
            closing(self.pool.compute(self._driver, pending)) as outcomes,
        ):
            for planned, error in outcomes:
                if error is None:
                    self.computed += planned.block.rows
                    advance(planned.block.rows if has_rows else 1)
                else:
                    self.failed[planned.block.id] = error
        ledger.refresh()
        if self._pending():
            raise RunError(
                f"the workers' results are not in {ledger.store.name}; use a store that all can see"
            )

    def aggregate(self) -> None:
        """Bring the stored summary up to date."""
        self._lock_store()
        aggregate(self.spec, self.ledger)

    def _describe(self, id_: str) -> str:
        planned, error = self.ledger.planned[id_], self.failed[id_]
        task = json.dumps(planned.block.task).replace('"', "")
        task = task if len(task) <= _LONGEST_TASK else f"{task[:_LONGEST_TASK]}…"
        killed = type(error).__name__ == "KilledWorker"
        cause = (
            "killed its worker every time (out of memory?)"
            if killed
            else f"raised {type(error).__name__}: {error}"
        )
        return redact(f"Block {id_} {cause}; its task is {task}")

    def finish(self) -> Run:
        """Report the blocks that failed, or else let the kind write its output."""
        if failed := [id_ for id_ in self.failed if id_ not in self.ledger.whole]:
            raise RunError(
                f"{len(failed)} of {len(self.ledger.planned)} blocks failed and were set aside; the rest are "
                f"kept, and running again retries these. {self._describe(failed[0])}"
            ) from self.failed[failed[0]]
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
    scheduler: Scheduler | None = None,
    progress: bool = False,
    redo: str | Sequence[str] | None = None,
) -> Run:
    """Run an experiment, or compute what its store still lacks, and open the result.

    Unlike the command, it leaves out Prefect and the figure. A script needs no `__main__` guard.

    Args:
        spec: A TOML file, a dictionary of the same keys, or the `spec` of a run. In a dictionary, a `method`,
            `matrix`, `signal` or `structure` may be a function, and a `matrix` an array.
        store: A new or empty folder, or a run to resume or extend, as a path or a URL.
        workers: The processes of a local cluster: by default one for each core, and 0 for this process.
        scheduler: The address of a Dask scheduler, or a cluster file.
        progress: Show a bar on standard error.
        redo: The labels of solvers whose trials are dropped and computed again, as they must be after a
            change of code or options.

    Examples:
        >>> spec = {"trials": 4, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.9]}}
        >>> bregflow.run(spec, "run.zarr", workers=0).cells["probability"].tolist()
        [1.0, 0.0]
    """
    with Job(spec, store, workers, scheduler, progress, redo) as job:
        return job.run()
