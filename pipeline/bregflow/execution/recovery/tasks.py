"""Where the chunks of a recovery are solved: on threads of this process, or on a cluster."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import starmap

from bregflow.execution.cluster.pool import Scheduler, WorkerPool
from bregflow.execution.threads import on_threads, with_one_blas_thread
from bregflow.signals.chunking.stitching import Span, SpanSolver
from bregflow.signals.sources import InMemory


def recovered_spans(
    solver: SpanSolver, workers: int | None, scheduler: Scheduler | None
) -> Generator[Span, None, None]:
    """The spans in order, a bounded number of them in memory at a time."""
    spans = solver.layout.spans(len(solver.plans))
    if not workers and scheduler is None:
        yield from (solver.recover(start, stop, on_threads) for start, stop in spans)
        return

    def task(start: int, stop: int) -> partial[Span]:
        # Workers get the samples and not the path, so they need no access to the file.
        first, last = solver.layout.rows_needed(start, stop)
        source = InMemory(solver.source.read(first, last), solver.source.shape, first)
        truth = solver.truth and InMemory(solver.truth.read(first, last), solver.truth.shape, first)
        return partial(replace(solver, source=source, truth=truth).recover, start, stop)

    with closing(WorkerPool(workers, scheduler)) as pool:
        yield from (span for _, span in pool.map(with_one_blas_thread, starmap(task, spans)))
