"""`bregflow.solve` beside its peers: one process, one thread, interleaved, on the same seeded instances.

Each is called twice in a row. The second call is timed as in a user's loop. The first follows another solver,
and finds the caches cold.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (loaded first, so that the thread limit covers its BLAS too)
from threadpoolctl import threadpool_limits

import bregflow
from benchmarks.instances import Instance, dct, error, gaussian, planted
from benchmarks.peers import LADDERS, NEEDS_ARRAY, Solver, spams
from bregflow.arrays import Array

ACCURACY = 1e-6
# A peer's setting is given up after this many seconds, or this multiple of the best peer's time if that is
# longer.
PATIENCE, PATIENCE_FACTOR = 2.0, 3.0


class Case(NamedTuple):
    group: str
    make: Callable[..., Instance]
    sizes: tuple[int, int, int]
    instances: int
    repeats: int


CASES = [
    Case("small", gaussian, (100, 50, 10), 9, 31),
    Case("small", gaussian, (100, 50, 30), 9, 31),
    Case("small", gaussian, (256, 128, 30), 9, 15),
    Case("small", gaussian, (256, 128, 70), 9, 15),
    Case("inside", gaussian, (1000, 300, 20), 7, 7),
    Case("inside", gaussian, (1000, 300, 50), 7, 7),
    Case("inside", gaussian, (1000, 300, 80), 7, 3),
    Case("inside", gaussian, (4000, 1200, 200), 3, 3),
    Case("past", gaussian, (1000, 300, 150), 5, 3),
    Case("dct", dct, (50_000, 25_000, 2500), 5, 3),
    Case("dct", dct, (50_000, 25_000, 7500), 3, 3),
    Case("dct", dct, (2**20, 2**19, 52_429), 1, 3),
]


def ours(A: Any, b: Array) -> tuple[Array, int]:
    result = bregflow.solve(A, b)
    assert result.certified, result.message
    return result.x, result.products


def shortfall(x: Array, instance: Instance, optimum: Array) -> float:
    """The error against the truth, or against the optimal ℓ1 norm and Ax = b
    where the truth is not the optimum.
    """
    if error(optimum, instance.x) < ACCURACY:
        return error(x, instance.x)
    return max(abs(np.abs(x).sum() / np.abs(optimum).sum() - 1), error(instance.A @ x, instance.b))


def timed(solver: Solver, instance: Instance) -> tuple[float, Array, int | None]:
    start = time.perf_counter()
    x, products = solver(instance.A, instance.b)
    return time.perf_counter() - start, x, products


def by_columns(instance: Instance) -> Instance:
    is_array = isinstance(instance.A, np.ndarray)
    return instance._replace(A=np.asfortranarray(instance.A)) if is_array else instance


def tuned(
    ladder: list[Solver], instance: Instance, optimum: Array, limit: float
) -> tuple[Solver, float] | None:
    """The first accurate rung and its time. Rungs are tried in a child process, which can be stopped."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def climb() -> None:
        for rung in ladder:
            seconds, x, _ = timed(rung, instance)
            sender.send((seconds, shortfall(x, instance, optimum)))

    child = context.Process(target=climb)
    child.start()
    try:
        for rung in ladder:
            if not receiver.poll(limit):
                break
            seconds, missed = receiver.recv()
            if missed <= ACCURACY:
                return rung, seconds
        return None
    finally:
        child.kill()
        child.join()


def lead(seconds: dict[str, float]) -> float:
    return min(each for name, each in seconds.items() if name != "bregflow") / seconds["bregflow"]


def compare(case: Case) -> float:
    """Print one case. Return the median over its instances of the fastest accurate peer's time over ours."""
    rows: dict[str, list[tuple[float, float, int | None]]] = {name: [] for name in ("bregflow", *LADDERS)}
    ratios, cold_ratios, tried = [], [], dict.fromkeys(rows, 0)
    for seed in range(case.instances):
        instance = case.make(*case.sizes, seed)
        optimum, solvers, best = ours(instance.A, instance.b)[0], {"bregflow": ours}, 60.0
        # The peers get an array by columns, which is the order that they work in.
        theirs = by_columns(instance)
        for name, ladder in LADDERS.items():
            hopeless = tried[name] >= 2 and not rows[name]
            if not hopeless and (isinstance(instance.A, np.ndarray) or name not in NEEDS_ARRAY):
                tried[name] += 1
                if found := tuned(ladder, theirs, optimum, max(PATIENCE, PATIENCE_FACTOR * best)):
                    solvers[name], best = found[0], min(best, found[1])
        runs: dict[str, list[Any]] = {name: [] for name in solvers}
        cold: dict[str, list[float]] = {name: [] for name in solvers}
        for repeat in range(case.repeats):
            for name, solver in solvers.items():
                # A peer far behind the best one is timed once.
                if not repeat or runs[name][0][0] < 5 * best:
                    given = instance if name == "bregflow" else theirs
                    first = timed(solver, given)
                    cold[name].append(first[0])
                    runs[name].append(timed(solver, given) if first[0] < 5 * best else first)
        for name, results in runs.items():
            seconds = float(np.median([result[0] for result in results]))
            rows[name].append((seconds, shortfall(results[0][1], instance, optimum), results[0][2]))
        ratios.append(lead({name: rows[name][-1][0] for name in solvers}))
        cold_ratios.append(lead({name: float(np.median(times)) for name, times in cold.items()}))
    spread = f"{np.median(ratios):.1f}× ({min(ratios):.1f}–{max(ratios):.1f})"
    print(f"\n{case.make.__name__} (n, m, k) = {case.sizes}: {spread}, cold {np.median(cold_ratios):.1f}×")
    for name, row in rows.items():
        if row or tried[name]:
            print(f"  {name:9}{describe(row, tried[name] or case.instances)}", flush=True)
    return float(np.median(ratios))


def describe(row: list[tuple[float, float, int | None]], tried: int) -> str:
    if not row:
        return f"not accurate in the time allowed, on {tried} tried"
    seconds, errors, products = zip(*row, strict=True)
    low, middle, high = 1e3 * np.percentile(seconds, [0, 50, 100])
    text = f"{middle:9.3f} ms ({low:.3f}–{high:.3f})  error {max(errors):.0e}"
    text += "" if products[0] is None else f"  products {np.median(products):.0f}"
    return text + ("" if len(row) == tried else f"  accurate on {len(row)} of {tried}")


def dynamic_range() -> None:
    print("\ndct (4000, 1327, 80), values over ten decades: median products, and the largest error")
    instances = [dct(4000, 1327, 80, seed, decades=10) for seed in range(10)]
    kicking = {"method": "kicking", "mu": 1e10, "step": 1.9, "tol": 1e-11}
    for name, options in (("auto", {}), ("kicking", kicking)):
        results = [bregflow.solve(A, b, history=True, **options) for A, _, b in instances]
        worst = max(error(result.x, instance.x) for result, instance in zip(results, instances, strict=True))
        # Kicking is charged for its own iterations alone, and not for the search for a certificate after
        # them.
        counts = [result.history.products[-1] if options else result.products for result in results]
        print(f"  {name:9}{np.median(counts):6.0f}  {worst:.0e}")


def many(count: int = 2000) -> None:
    print(f"\n{count} right-hand sides on one 64 × 256 matrix, against SPAMS; the noise is 0.01")
    generator, A = np.random.default_rng(0), gaussian(256, 64, 1, 0).A
    for k in (5, 10):
        B = np.array([planted(generator, A, generator.standard_normal(k)).b for _ in range(count)]).T
        noisy, columns = B + 0.01 * generator.standard_normal(B.shape), np.asfortranarray(A)
        races = {"solve": (partial(bregflow.solve, A, B), partial(spams, columns, B))}
        for penalty in 0.1, 0.02:
            peer = partial(spams, columns, noisy, penalty)
            races[f"lasso, {penalty}"] = partial(bregflow.lasso, A, noisy, penalty), peer
        races["bpdn, 0.09"] = (
            partial(bregflow.bpdn, A, noisy, 0.09),
            partial(spams, columns, noisy, radius=0.09),
        )
        for name, calls in races.items():
            result, theirs = calls[0](), calls[1]()[0].toarray()
            assert result.certified and error(theirs, result.x) < ACCURACY
            times = [[timeit(call, number=1) for call in calls] for _ in range(7)]
            own, other = np.median(times, axis=0)
            print(f"  k = {k}, {name}: {1e3 * own:.1f} ms against {1e3 * other:.1f}: {other / own:.1f}×")


def compile_time() -> None:
    script = (
        "import time; start = time.perf_counter(); import bregflow, benchmarks.instances as instances; "
        "A, _, b = instances.gaussian(100, 30, 20, 0); bregflow.solve(A, b); "
        "print(f'{time.perf_counter() - start:.1f} s', end='')"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (
            subprocess.run(
                [sys.executable, "-c", script], env=environment, capture_output=True, text=True
            ).stdout
            for _ in range(2)
        )
    print(f"\nfirst dense solve of a process, with its imports: {cold} when it compiles, {warm} after that")


def main() -> None:
    extras = {"range": dynamic_range, "many": many, "compile": compile_time}
    groups = [*dict.fromkeys(case.group for case in CASES), *extras]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    chosen = parser.parse_args().only
    # A peer's first call imports it, which must count neither against its patience nor in its time.
    for ladder in LADDERS.values():
        timed(ladder[0], by_columns(gaussian(40, 20, 2, 0)))
    with threadpool_limits(1):
        ratios = {case: compare(case) for case in CASES if case.group in chosen}
        if inside := [ratio for case, ratio in ratios.items() if case.group == "inside"]:
            print(f"\ndense, inside the region, geometric mean: {np.exp(np.mean(np.log(inside))):.1f}×")
        for name in chosen:
            if name in extras:
                extras[name]()


if __name__ == "__main__":
    main()
