"""What runs on a worker: one block, from its task to the store."""

import time

from bregflow.execution.threads import one_blas_thread
from bregflow.experiments.specs import kind_of, load_spec
from bregflow.store.blocks import split_rows, write_block
from bregflow.store.ledger import Planned
from bregflow.store.objects import Objects


def compute_block(location: str, planned: Planned) -> None:
    """Compute a block and store it."""
    start = time.perf_counter()
    store, spec = Objects(location), load_spec(planned.spec)
    kind = kind_of(spec)
    with one_blas_thread():
        frame, vectors = split_rows(kind.work(spec, planned.block.task, store))
    partial = kind.partial(spec, frame)
    seconds = time.perf_counter() - start
    write_block(store, planned.block, frame, vectors, partial=partial, seconds=seconds, finished=time.time())
