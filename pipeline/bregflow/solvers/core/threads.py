"""How many threads a solve uses."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from scipy import fft

# Shorter transforms end before threads would have started.
_LONG = 1 << 17


def transform_threads(n: int) -> AbstractContextManager[Any]:
    """As many as BLAS may use, so that one limit, such as a worker's, governs both."""
    if n < _LONG or fft.get_workers() > 1:
        return nullcontext()
    context: AbstractContextManager[Any] = fft.set_workers(blas_threads())
    return context


def blas_threads() -> int:
    return int(min((library.num_threads for library in _blas().lib_controllers), default=1))


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
