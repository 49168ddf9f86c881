"""Blocks, low rank and jumps, on one thread: bregflow's mean time, and each peer's over it.

A peer is stopped at its first iterate whose objective and residual are within 1e-6, and PyProximal gets the
best of several steps for each instance and an exact projection. No user could tune them so. bregflow runs to
its own certificate, at the same tolerance.

python -m benchmarks.structures [alone]
"""

import logging
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pyproximal
from pyproximal.optimization.primal import DouglasRachfordSplitting
from scipy import linalg
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_limits

import bregflow
from bregflow.arrays import Array

TOL = 1e-6
BLOCK = 4
# A peer is given up at this multiple of bregflow's time, and counted at that: the ratio is then "over".
PATIENCE = 30
# The structure, n or the side, k in blocks, rank or jumps, the instances, and m inside, at and past the edge.
CASES = [
    ("blocks", 100, 6, 10, (75, 48, 35)),
    ("blocks", 400, 25, 10, (300, 197, 140)),
    ("blocks", 1600, 100, 2, (1200, 790, 560)),
    ("low rank", 20, 4, 10, (320, 229, 170)),
    ("low rank", 40, 8, 1, (1280, 915, 680)),
    ("completion", 20, 2, 6, (320, 220, 130)),
    ("completion", 60, 3, 1, (2000, 1000, 600)),
    ("jumps", 400, 40, 10, (200, 135, 100)),
]
Judge = Callable[[Array], bool]


def instance(kind: str, n: int, k: int, m: int, seed: int) -> tuple[Any, Array, Any]:
    random = np.random.default_rng([m, seed])
    J: bregflow.Regularizer
    if kind == "blocks":
        x, J = random.standard_normal((n // BLOCK, BLOCK)), bregflow.GroupL1(BLOCK)
        x[random.permutation(len(x))[k:]] = 0
    elif kind == "jumps":
        x, J = np.cumsum(random.standard_normal(n) * (random.permutation(n) < k)), bregflow.TotalVariation()
    else:
        x, J = random.standard_normal((n, k)) @ random.standard_normal((k, n)), bregflow.NuclearNorm((n, n))
    if kind == "completion":
        return (A := bregflow.operators.Mask(random.permutation(x.size) < m)), A @ x.ravel(), J
    return (matrix := random.standard_normal((m, x.size)) / m**0.5), matrix @ x.ravel(), J


class Watch:
    """Ends a peer at its first accurate iterate, or at the limit. Watching is not timed."""

    def __init__(self, is_accurate: Judge, limit: float) -> None:
        self.is_accurate, self.limit, self.start = is_accurate, limit, time.perf_counter()

    def __call__(self, x: Array) -> Array:
        self.seconds = min((now := time.perf_counter()) - self.start, self.limit)
        if self.seconds >= self.limit or self.is_accurate(x):
            raise TimeoutError
        self.start += time.perf_counter() - now
        return x


def best_time(peers: list[Callable[[Watch], object]], is_accurate: Judge, limit: float) -> float:
    for peer in peers:
        watch = Watch(is_accurate, limit)
        with suppress(TimeoutError):
            peer(watch)
            continue  # It stopped short by itself.
        limit = watch.seconds
    return limit


def spgl1(A: Array, b: Array, scale: float, watch: Watch) -> None:
    """With the group norm of its `spg_mmv`. Its thresholds are absolute, so the scale of b matters."""
    module = import_module("spgl1.spgl1")
    primal, dual = partial(module._norm_l12_primal, BLOCK), partial(module._norm_l12_dual, BLOCK)

    def project(*arguments: Any) -> Array:
        watch((x := module._norm_l12_project(BLOCK, *arguments)) / scale)
        return np.asarray(x)

    tight = {"opt_tol": 1e-7, "bp_tol": 1e-9, "ls_tol": 1e-9, "iter_lim": 10**6}
    module.spgl1(aslinearoperator(A), scale * b, project=project, primal_norm=primal, dual_norm=dual, **tight)


class Prox(pyproximal.ProxOperator):
    def __init__(self, prox: Callable[[Array, float], Array]) -> None:
        super().__init__()
        self.prox = prox

    def __call__(self, x: Array) -> float:
        return 0.0


def douglas_rachford(A: Any, b: Array, J: Any, step: float, watch: Watch) -> None:
    """PyProximal's own projection is iterative, and much slower than this one."""
    if isinstance(J, bregflow.GroupL1):  # Its groups are the columns of a matrix.
        A, judge = A[:, np.argsort(np.arange(A.shape[1]) % BLOCK, kind="stable")], watch.is_accurate
        watch.is_accurate = lambda x: judge(x.reshape(BLOCK, -1).T.ravel())
        watch.start = time.perf_counter()
    if isinstance(A, np.ndarray):
        L = linalg.cholesky(A @ A.T, lower=True, check_finite=False)
        Q, c = (linalg.solve_triangular(L, each, lower=True, check_finite=False) for each in (A, b))
        onto = Prox(lambda x, _: x + (c - Q @ x) @ Q)
    else:
        onto = Prox(lambda x, _: x + A.backward(b - A.forward(x)))
    norm = pyproximal.L21(BLOCK) if isinstance(J, bregflow.GroupL1) else pyproximal.Nuclear(J.shape)
    x = onto.prox(np.zeros(A.shape[1]), 1.0)
    tau = step * (x @ x) / norm(x) * A.shape[1] / A.shape[0]
    DouglasRachfordSplitting(norm, onto, x, tau, eta=1.5, niter=10**6, callback=watch)


def times(kind: str, A: Any, b: Array, J: Any, alone: bool) -> dict[str, float]:
    start = time.perf_counter()
    result = bregflow.solve(A, b, regularizer=J, tol=None if alone else TOL)
    found = {"bregflow": (ours := time.perf_counter() - start)}
    assert result.certified, result.message
    if alone or kind == "jumps":
        return found
    value, reach = J.value(result.x) * (1 + TOL), TOL * np.linalg.norm(b)

    def is_accurate(x: Array) -> bool:
        return bool(J.value(x) <= value and np.linalg.norm(A @ x - b) <= reach)

    peers = {"PyProximal": [partial(douglas_rachford, A, b, J, step) for step in (0.2, 0.6, 0.06, 0.02)]}
    peers |= {"spgl1": [partial(spgl1, A, b, scale) for scale in (1e4, 1.0)]} if kind == "blocks" else {}
    return found | {name: best_time(list(each), is_accurate, PATIENCE * ours) for name, each in peers.items()}


def main() -> None:
    """`alone` times bregflow only, at its default tolerance, for comparing two versions of it."""
    warnings.simplefilter("ignore")
    logging.getLogger("spgl1").setLevel(logging.CRITICAL)
    alone = "alone" in sys.argv
    with threadpool_limits(1):
        for kind, n, k, count, sizes in CASES:
            times(kind, *instance(kind, n, k, sizes[0], count), alone=True)
            for m in sizes:
                rows = [times(kind, *instance(kind, n, k, m, seed), alone) for seed in range(count)]
                means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
                ours = means.pop("bregflow")
                ratios = "".join(
                    f"   {name} {'over ' * any(row[name] >= PATIENCE * row['bregflow'] for row in rows)}"
                    f"{theirs / ours:.1f}×"
                    for name, theirs in means.items()
                )
                print(f"{kind:11}{n:5}  k = {k:<4} m = {m:<5}{1e3 * ours:8.1f} ms{ratios}", flush=True)


if __name__ == "__main__":
    main()
