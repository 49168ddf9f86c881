"""A sweep of many small trials beside one a tenth its size; the ceilings; and a model of 1,000 workers.

python -m benchmarks.scale [sweep] [ceilings] [--trials N] [--judge solver|proof] [--store URL]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

import bregflow
from bregflow.execution.cluster.clients import local_client
from bregflow.execution.cluster.connection import Connection
from bregflow.execution.runs.runner import Job
from bregflow.store.blocks import Block, read_rows, write_block
from bregflow.store.columns import split_rows
from bregflow.store.ledger import Ledger

SPEC = """
trials = {trials}
judge = "{judge}"
[problem]
n = 32
m = 20
k = [1, 2, 3, 4, 5, 7, 10, 14, 16, 18]
"""
CELLS = 10
MODEL_WORKERS = 1000
# The share of its time that a worker must spend on trials, and of its ceiling that a service is asked for.
BUSY, LOAD = 0.9, 0.5


def command(*arguments: object) -> tuple[float, float]:
    """The seconds that a command takes, and the peak megabytes of its own process, with its scheduler."""
    start, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "bregflow_flows.cli", *map(str, arguments)]
    with psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise SystemExit(process.stderr.read().decode())
    return time.perf_counter() - start, peak / 1e6


def sweep(folder: Path, trials: int, judge: str, workers: int) -> dict[str, float]:
    spec, store = folder / f"{trials}.toml", folder / f"{trials}.zarr"
    spec.write_text(SPEC.format(trials=trials // CELLS, judge=judge))
    run = ("run", spec, "--store", store, "--workers", workers, "--untracked")
    seconds, megabytes = command(*run)
    ledger = Ledger(store)
    blocks, sizes = ledger.whole.values(), ledger.store.sizes("")
    working = sum(block.seconds for block in blocks) / workers
    span = max(block.finished for block in blocks) - min(block.finished - block.seconds for block in blocks)
    return {
        "trials": ledger.rows_done,
        "seconds": seconds,
        "driver's peak memory, MB": megabytes,
        "blocks": len(blocks),
        "files": len(sizes),
        "store, MB": sum(sizes.values()) / 1e6,
        "status, s": command("status", store)[0],
        "no-op resume, s": command(*run)[0],
        "verify, s": command("verify", store)[0],
        "workers busy, % from first block to last": 100 * working / span,
        "workers busy, % of the whole command": 100 * working / seconds,
    }


def print_sweeps(folder: Path, trials: int, judge: str, workers: int) -> None:
    sweep_spec = {"trials": 1, "judge": judge, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.9]}}
    bregflow.run(sweep_spec, folder / "compile.zarr", workers=0)
    small, large = (sweep(folder, size, judge, workers) for size in (trials // 10, trials))
    for name in small:
        print(f"{name:44}{small[name]:14,.1f}{large[name]:14,.1f}")
    memory = "driver's peak memory, MB"
    print(f"{'memory, as a ratio':44}{large[memory] / small[memory]:28.2f}\n")
    print("Failures, with their 95% interval, beside those that theory.success_probability predicts")
    for cell in bregflow.open_run(folder / f"{trials}.zarr").cells.itertuples():
        predicted = 1 - bregflow.theory.success_probability(cell.n, cell.k, cell.m)
        measured = f"{1 - cell.probability:.6g} ({1 - cell.upper:.6g} to {1 - cell.lower:.6g})"
        print(f"  k = {cell.k:2}: {measured:44}{predicted:.6g}")


def scheduler_ceiling(ledger: Ledger, workers: int, count: int) -> float:
    """Blocks for each CPU-second of the driver and its scheduler, where the tasks do nothing."""
    planned = next(iter(ledger.planned.values()))
    with local_client(workers) as client:
        for calls in (10 * workers, count):  # the first pass pays for the workers' imports
            start = time.process_time()
            for _ in Connection(client).map(lambda _: None, [planned] * calls, (), ordered=False):
                pass
    return count / (time.process_time() - start)


def store_ceilings(sample: Ledger, location: str, count: int) -> tuple[float, int, float, float]:
    """For blocks of one tiny row: seconds to write one, its files, and seconds and bytes to open one."""
    planned, written = next(iter(sample.planned.values())), next(iter(sample.whole.values()))
    frame, vectors = split_rows(read_rows(sample.store, written))
    ledger = Ledger(location)
    ledger.create(planned.spec)
    ledger.extend(planned.spec, [Block({**planned.block.task, "copy": n}, 1) for n in range(count)])
    start = time.perf_counter()
    for entry in ledger.pending:
        write_block(ledger.store, entry.block, frame, vectors, partial=written.partial, seconds=0, finished=0)
    writing, start = time.perf_counter() - start, time.perf_counter()
    Ledger(location)
    opening = time.perf_counter() - start
    tracemalloc.start()
    ledger = Ledger(location)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    ledger.store.delete("")
    return writing / count, len(written.files) + 1, opening / count, held / count


def print_ceilings(folder: Path, workers: int, count: int, url: str | None) -> None:
    with Job({"trials": 1, "problem": {"n": 16, "delta": 0.5, "rho": 0.1}}, folder / "one.zarr", 0) as job:
        sample = job.run().ledger
    rate = scheduler_ceiling(sample, workers, 4 * count)
    location = f"{url or folder}/{uuid.uuid4().hex}.zarr"
    writing, files, opening, held = store_ceilings(sample, location, count)
    print(f"Driver and scheduler: {rate:,.0f} empty blocks for each CPU-second")
    print(f"Store: {1 / writing:,.0f} empty blocks a second from one writer, of {files} files each")
    print(
        f"Opening a store: {1 / opening:,.0f} blocks a second, and {held / 1e3:.2f} kB of memory for each\n"
    )
    print(f"Model, not a measurement: {MODEL_WORKERS:,} workers")
    shortest = max(MODEL_WORKERS / (LOAD * rate), writing * BUSY / (1 - BUSY))
    print(
        f"Blocks of {shortest:.1f} s or more keep workers {BUSY:.0%} busy and the scheduler {LOAD:.0%} idle."
    )
    for seconds in (10, 60):
        flow = MODEL_WORKERS / seconds
        print(
            f"Blocks of {seconds} s: {flow:,.0f} a second, {flow / rate:.0%} of the scheduler's core, "
            f"{flow * files:,.0f} writes a second, {writing / seconds:.2%} of a worker's time in writing; "
            f"an hour is {flow * 3600:,.0f} blocks, {flow * 3600 * held / 1e9:.1f} GB in the driver "
            f"and {flow * 3600 * opening:.0f} s to open."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["sweep", "ceilings"])
    parser.add_argument("--trials", type=int, default=1_000_000)
    parser.add_argument("--judge", choices=["solver", "proof"], default="solver")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--blocks", type=int, default=1000, help="how many empty blocks to write")
    parser.add_argument("--store", help="a folder or URL under which to write them")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if "sweep" in given.parts:
            print_sweeps(Path(folder), given.trials, given.judge, given.workers)
        if "ceilings" in given.parts:
            print_ceilings(Path(folder), given.workers, given.blocks, given.store)


if __name__ == "__main__":
    main()
