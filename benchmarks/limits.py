"""What limits a solve: the share of its time in products with A, and their speed against plain BLAS and FFT.

The compiled L-BFGS loop counts as products as a whole, so for the harder dense cases the share is an upper
bound.
"""

import time
import timeit
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import bregflow
from benchmarks.solve import CASES, Case
from bregflow.solvers.basis_pursuit.kernels import lbfgs
from bregflow.solvers.basis_pursuit.starts import greedy
from bregflow.solvers.core.matrix import Matrix

PRODUCTS = [
    (Matrix, "forward"),
    (Matrix, "backward"),
    (greedy._Chosen, "_correlations"),
    (lbfgs, "descend_dense"),
]


class Stopwatch:
    """Adds up the time inside the functions that it wraps, counting nested calls once."""

    seconds, depth = 0.0, 0

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            start, self.depth = time.perf_counter(), self.depth + 1
            result = function(*arguments, **keywords)
            self.depth -= 1
            self.seconds += 0.0 if self.depth else time.perf_counter() - start
            return result

        return timed


def measure(case: Case) -> str:
    A, _, b = case.make(*case.sizes, 0)
    products, watch = bregflow.solve(A, b).products, Stopwatch()
    with ExitStack() as stack:
        for owner, name in PRODUCTS:
            stack.enter_context(mock.patch.object(owner, name, watch.wrap(getattr(owner, name))))
        seconds = timeit.timeit(partial(bregflow.solve, A, b), number=case.repeats)
    adjoint = partial(np.matmul, b, A) if isinstance(A, np.ndarray) else partial(A.rmatvec, b)
    plain = float(np.median(timeit.repeat(adjoint, number=1, repeat=15)))
    speed = plain * products * case.repeats / watch.seconds
    return (
        f"{watch.seconds / seconds:4.0%} of the time in {products} products, at {speed:.1f}× the plain speed"
    )


def main() -> None:
    with threadpool_limits(1):
        for case in CASES:
            print(f"{case.make.__name__:9}{case.sizes!s:27}{measure(case)}", flush=True)


if __name__ == "__main__":
    main()
