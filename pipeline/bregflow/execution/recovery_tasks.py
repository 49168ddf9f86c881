"""Where the chunks of a recovery are solved: on threads of this process, or on a cluster."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any

from dask.system import CPU_COUNT

from bregflow.execution.cluster.pool import Scheduler, WorkerPool
from bregflow.signals.sources import InMemory, Source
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
    tasks = ((_with_samples(job, start, stop), start, stop) for start, stop in spans)
    with closing(WorkerPool(workers, scheduler)) as pool, closing(pool.map(_recover, tasks)) as recovered:
        yield from (span for _, span in recovered)


def _with_samples(job: Job, start: int, stop: int) -> Job:
    """The job with a span's samples in place of the file, which a worker may not be able to read."""
    first, last = job.layout.rows_needed(start, stop)

    def excerpt(source: Source) -> InMemory:
        return InMemory(source.read(first, last), source.shape, first)

    return replace(job, source=excerpt(job.source), truth=job.truth and excerpt(job.truth))


def _recover(task: tuple[Job, int, int]) -> Span:
    job, start, stop = task
    return job.recover(start, stop)
