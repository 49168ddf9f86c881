"""Keeping a worker's task to one thread."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

# SciPy carries a BLAS of its own, and the controller sees only those already loaded.
import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread: tasks already fill the cores, and sums then round the same way anywhere."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


def with_one_blas_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)
