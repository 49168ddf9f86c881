"""A whole `bregflow run` on two workers, start-up included, against a two-process loop over the best peer.

The peer would need most of an hour for the same trials, so it runs fewer in each cell and its time is scaled.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import bregflow
from benchmarks.instances import error
from benchmarks.peers import lars, spgl1
from benchmarks.proof import SUCCESS_ERROR, recipe
from bregflow.instances.instance import draw

N, DELTAS, RHOS = 800, [0.25, 0.5, 0.75], np.linspace(0.05, 0.95, 19).round(2).tolist()
# spgl1 runs at its quickest setting, although it then calls some successes failures.
PEERS = {"LARS": lars, "spgl1": spgl1}


def peer_trial(name: str, cell: tuple[int, int, int]) -> bool:
    each = draw(recipe(N, *cell))
    return error(PEERS[name](each.A, each.b)[0], each.x0) < SUCCESS_ERROR


def peer_seconds(name: str, trials: int) -> float:
    """For one trial of each cell, without the pool's start-up."""
    sizes = [round(delta * N) for delta in DELTAS]
    cells = [(m, round(rho * m), trial) for m in sizes[::-1] for rho in RHOS for trial in range(trials)]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(partial(peer_trial, name), [(40, 2, 0)] * 50, chunksize=1)
        start = time.perf_counter()
        pool.map(partial(peer_trial, name), cells, chunksize=1)
        return (time.perf_counter() - start) / trials


def our_seconds(trials: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        spec, store = Path(folder, "spec.toml"), Path(folder, "run.zarr")
        spec.write_text(
            f'kind = "phase"\ntrials = {trials}\n[problem]\nn = {N}\ndelta = {DELTAS}\nrho = {RHOS}\n'
        )
        command = [
            sys.executable,
            "-m",
            "bregflow_flows.cli",
            "run",
            spec,
            "--store",
            store,
            "--workers",
            "2",
        ]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        assert (bregflow.open_run(store).trials.status == "converged").all()
        return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=120)
    parser.add_argument("--peer-trials", type=int, default=2)
    arguments = parser.parse_args()
    ours = our_seconds(arguments.trials)
    print(
        f"{arguments.trials * len(DELTAS) * len(RHOS)} trials at n = {N}\n  bregflow {ours:7.0f} s",
        flush=True,
    )
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    for name in PEERS:
        scaled = peer_seconds(name, arguments.peer_trials) * arguments.trials
        print(f"  {name:8} {scaled:7.0f} s, scaled from {arguments.peer_trials} a cell: {scaled / ours:.1f}×")


if __name__ == "__main__":
    main()
