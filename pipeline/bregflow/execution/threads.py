"""Keeping a task to one thread, and giving several tasks a thread each."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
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


def on_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
    """`map`, on a thread for each core. The FFT and the kernels release the interpreter's lock."""
    from dask.system import CPU_COUNT

    with ThreadPoolExecutor(CPU_COUNT) as threads:
        return list(threads.map(function, items))
