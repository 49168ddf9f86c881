"""Where the chunks of a recovery are solved: on Dask's threads in this process, or on a cluster."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from dask import threaded
from dask.system import CPU_COUNT

from bregflow.errors import RunError
from bregflow.execution.threads import one_blas_thread
from bregflow.signals.sources import InMemory, Source
from bregflow.signals.stitching import Job, Span

if TYPE_CHECKING:
    from distributed import Client, Future

# One span running and one waiting. Spans are written in order, so more would only sit in memory.
_SPANS_PER_THREAD = 2


def on_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
    """`map`, with a Dask task for each item. The FFT and the kernels release the interpreter's lock."""
    graph = {f"chunk-{place}": (partial(function, item),) for place, item in enumerate(items)}
    results: Iterable[Any] = threaded.get(graph, list(graph), num_workers=CPU_COUNT)
    return results


def recovered_spans(job: Job, workers: int | None, scheduler: str | None) -> Generator[Span, None, None]:
    """The spans in order, a bounded number of them in memory at a time."""
    spans = job.layout.spans(len(job.plans))
    if not workers and scheduler is None:
        yield from (job.recover(start, stop, on_threads) for start, stop in spans)
        return
    # Importing distributed takes a second, which a small file need not pay.
    from bregflow.execution.cluster import local_client, remote_client

    with local_client(workers or 1) if scheduler is None else remote_client(scheduler) as client:
        yield from _on_cluster(client, job, spans)


def _on_cluster(client: "Client", job: Job, spans: list[tuple[int, int]]) -> Iterator[Span]:
    running: deque[Future[Span]] = deque()
    for start, stop in spans:
        rows = job.layout.rows_needed(start, stop)
        # Workers get the samples, not the path, so they need no access to the file.
        portable = replace(
            job, source=_excerpt(job.source, *rows), truth=job.truth and _excerpt(job.truth, *rows)
        )
        running.append(client.submit(_recover, portable, start, stop, pure=False))
        while len(running) >= _SPANS_PER_THREAD * max(sum(client.nthreads().values()), 1):
            yield _result(running.popleft())
    while running:
        yield _result(running.popleft())


def _excerpt(source: Source, start: int, stop: int) -> InMemory:
    return InMemory(source.read(start, stop), source.shape, start)


def _recover(job: Job, start: int, stop: int) -> Span:
    with one_blas_thread():
        return job.recover(start, stop)


def _result(future: "Future[Span]") -> Span:
    try:
        span: Span = future.result()
    except Exception as error:
        raise RunError(f"a task failed on the cluster, so nothing was written: {error!r}") from error
    return span
