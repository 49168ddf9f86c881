"""Many right-hand sides on one matrix: in this process while that is quicker, else on Dask workers."""

import time
from collections import deque
from contextlib import closing
from functools import partial
from typing import Any

from bregflow.arrays import Array
from bregflow.execution.cluster.pool import Scheduler, WorkerPool, check_placement
from bregflow.solvers.core.conclusion import combine
from bregflow.solvers.core.result import Result
from bregflow.solvers.core.validation import checked_data
from bregflow.solvers.dispatch import Request, answer

# About what a local cluster costs: importing Dask, starting processes, and loading the kernels in each.
_START_SECONDS = 6.0
# Columns in a block: enough to share the set-up of A, in enough blocks to keep workers evenly busy.
_FEWEST_COLUMNS, _MOST_COLUMNS, _BLOCKS = 16, 256, 32


def solve_columns(
    A: Any,
    b: Array,
    request: Request,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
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
    from bregflow.execution.threads import with_one_blas_thread

    checked_data(A, b)  # So that a fault is named by its place in b, not in a block.
    count, solved = b.shape[1], {}
    size = min(max(count // _BLOCKS, _FEWEST_COLUMNS), _MOST_COLUMNS)
    blocks = deque((start, b[:, start : start + size]) for start in range(0, count, size))
    solve = partial(_solve_block, request=request)
    with progress_bar("right-hand sides", 0, count, progress and len(blocks) > 1) as advance:
        while blocks and scheduler is None:
            began, block = time.perf_counter(), blocks.popleft()
            solved[block[0]] = solve(block, A)
            advance(len(solved[block[0]]))
            # The first block pays for loading or compiling the kernels, which workers then find in the cache.
            left = (time.perf_counter() - began) * len(blocks)
            if blocks and (workers or (workers is None and block[0] > 0 and _repays_a_cluster(left))):
                workers = min(workers or _cores(), len(blocks))
                break
        with closing(WorkerPool(workers if blocks else 0, scheduler)) as pool:
            for (start, _), results in pool.map(
                partial(with_one_blas_thread, solve), blocks, A, ordered=False
            ):
                solved[start] = results
                advance(len(results))
    return combine([result for start in sorted(solved) for result in solved[start]])


def _solve_block(block: tuple[int, Array], A: Any, request: Request) -> tuple[Result, ...]:
    """The results of a block, given as the index of its first column and its columns."""
    result = answer(A, block[1], request)
    return result.columns or (result,)


def _cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def _repays_a_cluster(seconds: float) -> bool:
    """Whether sharing that much work among the cores saves more time than starting their workers takes."""
    return seconds > _START_SECONDS and seconds * (1 - 1 / _cores()) > _START_SECONDS
