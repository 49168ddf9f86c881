"""Keeping a worker's task to one thread."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

# SciPy carries a BLAS of its own, and the controller sees only those already loaded.
import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Tasks are the parallelism, and with one thread each their sums are taken in one order."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit
