"""What runs on a worker: one block, from its task to the store."""

import time
from functools import cache

from threadpoolctl import ThreadpoolController

from bregflow.experiments.specs import kind_of, load_spec
from bregflow.store.blocks import split_rows, write_block
from bregflow.store.ledger import Planned
from bregflow.store.objects import Objects


@cache
def _thread_pools() -> ThreadpoolController:
    # SciPy carries a BLAS of its own, and the controller sees only those already loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def compute_block(location: str, planned: Planned) -> None:
    """Compute and store a block with one BLAS thread: blocks are the parallelism, and sums keep one order."""
    start = time.perf_counter()
    store, spec = Objects(location), load_spec(planned.spec)
    kind = kind_of(spec)
    with _thread_pools().limit(limits=1):
        frame, vectors = split_rows(kind.work(spec, planned.block.task, store))
    partial = kind.partial(spec, frame)
    seconds = time.perf_counter() - start
    write_block(store, planned.block, frame, vectors, partial=partial, seconds=seconds, finished=time.time())
