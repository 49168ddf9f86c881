"""Where tasks run. `pool.WorkerPool` is the way in: it places the workers and maps a function over items."""

from typing import Any


def local_client(workers: int) -> Any:
    """The former path of `clients.local_client`."""
    from bregflow.execution.cluster import clients

    return clients.local_client(workers)
