"""What runs on a worker: one block, from its task to the store."""

import socket
import time
from dataclasses import dataclass, field
from functools import lru_cache

import bregflow
from bregflow.errors import RunError
from bregflow.execution.threads import one_blas_thread
from bregflow.experiments.plugins.bridge import CodeChanged
from bregflow.experiments.plugins.functions import PACKED, Packed
from bregflow.experiments.spec.loading import kind_of, load_spec
from bregflow.store.blocks import read_headers, write_block
from bregflow.store.columns import as_columns
from bregflow.store.ledger import Planned
from bregflow.store.objects import NO_ROOM, Objects, StoreError


class UnfitError(RunError):
    """A worker differs from its driver, so that its results would be wrong or lost."""


@dataclass(frozen=True)
class Driver:
    """What a worker must share with its driver. Only the very same store has the key of its lease."""

    version: str
    location: str
    lease: str
    # The plug-ins that it was given as objects.
    functions: dict[str, Packed] = field(default_factory=dict, compare=False, repr=False)


def other_version(who: str, theirs: str, ours: str) -> UnfitError:
    return UnfitError(f"{who} has bregflow {theirs} and the driver has {ours}; install the same on both")


@lru_cache(maxsize=16)
def check_worker(driver: Driver, patiently: bool = False) -> None:
    """Raise unless this process can work for the driver. Each block asks, since workers join late."""
    who = f"a worker on {socket.gethostname()}"
    if bregflow.__version__ != driver.version:
        raise other_version(who, bregflow.__version__, driver.version)
    if Objects(driver.location, reached=patiently).read([driver.lease]) == [None]:
        raise UnfitError(
            f"{who} does not see the driver's store at {driver.location}; use a shared file system or an "
            "object store, and give workers the driver's endpoint and credentials"
        )


def compute_block(store: Objects, planned: Planned) -> None:
    """Compute a block and store it, unless it is whole: a worker can die between finishing and saying so."""
    if read_headers(store, [planned.block.id]):
        return
    start = time.perf_counter()
    spec = load_spec(planned.spec).kept_in(store)
    kind = kind_of(spec)
    try:
        with one_blas_thread():
            rows = kind.work(spec, planned.block.task, store)
    except CodeChanged as error:
        raise UnfitError(str(error)) from None
    except OSError as error:
        if error.errno in NO_ROOM:
            raise StoreError(f"cannot write to {store.name}: {error.strerror}") from error
        raise
    seconds = time.perf_counter() - start
    frame, vectors = as_columns(rows)
    partial = kind.partial(spec, frame)
    write_block(store, planned.block, frame, vectors, partial=partial, seconds=seconds, finished=time.time())


def compute_for(driver: Driver, planned: Planned) -> None:
    """A Dask task."""
    check_worker(driver, patiently=True)
    PACKED.update(driver.functions)
    compute_block(Objects(driver.location), planned)
