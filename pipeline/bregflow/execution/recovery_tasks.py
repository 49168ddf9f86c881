"""Where the chunks of a recovery are solved: on threads of this process, or on a cluster."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any

from dask.system import CPU_COUNT

from bregflow.execution.cluster.pool import Scheduler, WorkerPool
from bregflow.execution.threads import with_one_blas_thread
from bregflow.signals.sources import InMemory
from bregflow.signals.stitching import Job, Span


def on_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
    """`map`, on a thread for each core. The FFT and the kernels release the interpreter's lock."""
    with ThreadPoolExecutor(CPU_COUNT) as threads:
        return list(threads.map(function, items))


def recovered_spans(
    job: Job, workers: int | None, scheduler: Scheduler | None
) -> Generator[Span, None, None]:
    """The spans in order, a bounded number of them in memory at a time."""
    spans = job.layout.spans(len(job.plans))
    if not workers and scheduler is None:
        yield from (job.recover(start, stop, on_threads) for start, stop in spans)
        return

    def task(start: int, stop: int) -> partial[Span]:
        # Workers get the samples and not the path, so they need no access to the file.
        first, last = job.layout.rows_needed(start, stop)
        source = InMemory(job.source.read(first, last), job.source.shape, first)
        truth = job.truth and InMemory(job.truth.read(first, last), job.truth.shape, first)
        return partial(replace(job, source=source, truth=truth).recover, start, stop)

    with closing(WorkerPool(workers, scheduler)) as pool:
        yield from (span for _, span in pool.map(with_one_blas_thread, starmap(task, spans)))
