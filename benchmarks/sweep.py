"""Sweeps of 5 × 10 cells over the plane, against a loop that draws an instance and calls SPAMS.

bregflow's time is that of a whole run, from its spec to its stored summary. The loop stores nothing.

python -m benchmarks.sweep [sizes] [nested] [command] [--seconds S]
"""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bregflow
from benchmarks.instances import error
from benchmarks.peers import spams

DELTAS, RHOS = [0.1, 0.3, 0.5, 0.7, 0.9], np.linspace(0.05, 0.95, 10).round(2).tolist()
SUCCESS_ERROR = 1e-4


def cells(n: int) -> list[tuple[int, int]]:
    sizes = [round(delta * n) for delta in DELTAS]
    return list(dict.fromkeys((m, max(1, round(rho * m))) for m in sizes for rho in RHOS))


def loop(n: int, seed: int) -> list[bool]:
    """One trial of each cell."""
    random, found = np.random.default_rng(seed), []
    for m, k in cells(n):
        A, x = random.standard_normal((n, m)).T / m**0.5, np.zeros(n)
        x[random.permutation(n)[:k]] = random.standard_normal(k)
        found.append(error(spams(A, A @ x)[0], x) < SUCCESS_ERROR)
    return found


def bisecting_loop(n: int, seed: int) -> list[float]:
    """The critical ρ of one nested instance for each δ, in growing strides from the predicted one."""
    random, found = np.random.default_rng(seed), []
    for m in (round(delta * n) for delta in DELTAS):
        A, values = random.standard_normal((n, m)).T / m**0.5, random.standard_normal(n)
        low, high, stride = 0, m + 1, max(1, round(m**0.5 / 2))
        k = max(1, round(m * bregflow.theory.critical_rho(m / n)))
        while high - low > 1:
            x = np.where(np.arange(n) < k, values, 0)
            low, high = (k, high) if error(spams(A, A @ x)[0], x) < SUCCESS_ERROR else (low, k)
            middle = (low + high) // 2
            k, stride = min(low + stride, middle) if k == low else max(high - stride, middle), 2 * stride
        found.append(low / m)
    return found


def peer(trials: Callable[[int, int], list], n: int, seconds: float) -> tuple[float, float]:
    """The seconds for each outcome, and their mean."""
    start, found = time.perf_counter(), []
    while time.perf_counter() - start < seconds:
        found += trials(n, len(found))
    return (time.perf_counter() - start) / len(found), float(np.mean(found))


def ours(n: int, seconds: float, **keys: str) -> tuple[float, float]:
    """The same for a run of about that length, after one that compiles and one to size it by."""
    problem, trials = {"n": n, "delta": DELTAS} | ({} if "search" in keys else {"rho": RHOS}), 1 + 4000 // n
    for is_compiled in False, True, True:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            run = bregflow.run({"trials": trials, "problem": problem, **keys}, folder, workers=0)
            spent, table = time.perf_counter() - start, run.trials
            assert table["certified"].all()
            working = sum(block.seconds for block in run.ledger.whole.values())
            trials = max(1, round(trials * seconds / working)) if is_compiled else trials
    return spent / len(table), float(table["rho" if "search" in keys else "success"].mean())


def show(n: int, theirs: tuple[float, float], found: dict[str, tuple[float, float]], mean: str) -> None:
    each = (
        f"{name} {1e3 * t:.3g} ms, {theirs[0] / t:.1f}× ({value:.3f})" for name, (t, value) in found.items()
    )
    print(
        f"n = {n:3}: SPAMS {1e3 * theirs[0]:.3g} ms ({mean} {theirs[1]:.3f}); {'; '.join(each)}", flush=True
    )


def sizes(seconds: float) -> None:
    for n in 32, 100, 200, 400, 800:
        found = {judge: ours(n, seconds, judge=judge) for judge in ("solver", "proof")}
        show(n, peer(loop, n, seconds / 2), found, "successes")


def nested(seconds: float) -> None:
    for n in 100, 800:
        found = {"nested proof": ours(n, seconds / 2, judge="proof", search="nested")}
        show(n, peer(bisecting_loop, n, seconds / 2), found, "last success at ρ =")


def command(seconds: float, n: int = 400, trials: int = 1000, peer_trials: int = 10) -> None:
    """`bregflow run` on two workers, from Prefect's start to the figure. The loop's time is scaled."""
    with tempfile.TemporaryDirectory() as folder:
        spec, store = Path(folder, "spec.toml"), Path(folder, "run.zarr")
        spec.write_text(f"trials = {trials}\n[problem]\nn = {n}\ndelta = {DELTAS}\nrho = {RHOS}\n")
        line = [sys.executable, "-m", "bregflow_flows.cli", "run", spec, "--store", store, "--workers", "2"]
        start = time.perf_counter()
        subprocess.run(line, check=True, capture_output=True)
        spent = time.perf_counter() - start
    with multiprocessing.get_context("fork").Pool(2) as pool:
        start = time.perf_counter()
        pool.map(partial(loop, n), range(peer_trials), chunksize=1)
        scaled = (time.perf_counter() - start) * trials / peer_trials
    print(
        f"{trials * len(cells(n)):,} trials at n = {n} by the command: {spent:.0f} s, {scaled / spent:.1f}×"
    )


def main() -> None:
    parts = {"sizes": sizes, "nested": nested, "command": command}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seconds", type=float, default=5.0, help="about how long a run lasts")
    given = parser.parse_args()
    loop(32, 0)
    with threadpool_limits(1):
        for name in given.parts:
            parts[name](given.seconds)


if __name__ == "__main__":
    main()
