"""Many right-hand sides on one matrix: in this process while that is quicker, else on Dask workers."""

import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

from bregflow.arrays import Array
from bregflow.errors import InputError, RunError
from bregflow.execution.placement import check_placement
from bregflow.solvers.dispatch import Request, answer
from bregflow.solvers.result import Result
from bregflow.solvers.validation import checked_data
from bregflow.solvers.verdict import combine

# About what a local cluster costs: importing Dask, starting processes, and loading the kernels in each.
_START_SECONDS = 6.0
# Columns in a block: enough to share the set-up of A, in enough blocks to keep workers evenly busy.
_FEWEST_COLUMNS, _MOST_COLUMNS, _BLOCKS = 16, 256, 32

_Solved = tuple[int, tuple[Result, ...]]


def solve_columns(
    A: Any,
    b: Array,
    request: Request,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Solve for each column of b. The blocks are the same wherever they run.

    With neither `workers` nor `scheduler`, a local cluster is started if the first blocks show that it would
    repay its start. With 0 workers it never is.
    """
    check_placement(workers, scheduler)
    if b.ndim == 1:
        return answer(A, b, request)
    from bregflow.execution.progress import progress_bar

    checked_data(A, b)  # So that a fault is named by its place in b, not in a block.
    count = b.shape[1]
    size = min(max(count // _BLOCKS, _FEWEST_COLUMNS), _MOST_COLUMNS)
    blocks = {start: b[:, start : start + size] for start in range(0, count, size)}
    solved: dict[int, tuple[Result, ...]] = {}
    with (
        progress_bar("right-hand sides", 0, count, progress and len(blocks) > 1) as advance,
        closing(_solve_blocks(A, blocks, request, workers, scheduler)) as outcomes,
    ):
        for start, results in outcomes:
            solved[start] = results
            advance(len(results))
    return combine([result for start in blocks for result in solved[start]])


def _solve_block(A: Any, b: Array, request: Request) -> tuple[Result, ...]:
    result = answer(A, b, request)
    return result.columns or (result,)


def _solve_blocks(
    A: Any, blocks: dict[int, Array], request: Request, workers: int | None, scheduler: str | None
) -> Generator[_Solved, None, None]:
    waiting = dict(blocks)
    for number, start in enumerate(blocks if scheduler is None else ()):
        began = time.perf_counter()
        yield start, _solve_block(A, waiting.pop(start), request)
        # The first block pays for loading or compiling the kernels, which workers then find in the cache.
        if workers or (workers is None and number and _repays((time.perf_counter() - began) * len(waiting))):
            break
    if waiting:
        yield from _fan_out(A, waiting, request, workers, scheduler)


def _cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def _repays(seconds: float) -> bool:
    return seconds > _START_SECONDS and seconds * (1 - 1 / _cores()) > _START_SECONDS


def _held(A: Any) -> Any:
    """As a task's result, unlike scattered data, A outlives its worker and can wait for the first to join."""
    return A


def _solve_on_worker(A: Any, b: Array, request: Request) -> tuple[Result, ...]:
    from bregflow.execution.threads import one_blas_thread

    with one_blas_thread():
        return _solve_block(A, b, request)


def _fan_out(
    A: Any, blocks: dict[int, Array], request: Request, workers: int | None, scheduler: str | None
) -> Iterator[_Solved]:
    from bregflow.execution.cluster import local_client, remote_client
    from bregflow.execution.fanout import completed, failure

    cluster = remote_client(scheduler) if scheduler else local_client(min(workers or _cores(), len(blocks)))
    with cluster as client:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            matrix = client.submit(_held, A, pure=False)
        calls = ((start, (_solve_on_worker, matrix, b, request)) for start, b in blocks.items())
        with closing(completed(client, calls)) as ended:
            for start, future in ended:
                if isinstance(error := failure(future), InputError):
                    raise error
                if error is not None:
                    raise RunError(
                        f"the block of right-hand sides from column {start + 1} failed on its worker: "
                        f"{type(error).__name__}: {error}"
                    ) from error
                yield start, future.result()
