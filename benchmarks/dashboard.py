"""The dashboard's first view and the report, for a store of a million trials.

python -m benchmarks.dashboard [--store PATH | --noise] [--trials N]

Without --store, one is made with the real plan, blocks and aggregates, but outcomes drawn around the
theoretical curve instead of solved. The peer is what drawing from raw trials would have to do first: read
them all. With --noise it is a noise sweep that has not finished, and so has no stored aggregates.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import bregflow
from bregflow.experiments.kinds.noise_measures import MEASURES
from bregflow.experiments.spec.loading import kind_of, load_spec
from bregflow.store.blocks import write_block
from bregflow.store.ledger import Ledger

# These keep Chromium from calling home.
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
COMMAND = [sys.executable, "-m", "bregflow_flows.cli"]
SIDE = 100
MOST_SECONDS, MOST_MEGABYTES = 5, 10


def outcomes(task, random):
    cells = pd.DataFrame([part["cell"] | {"solver": part["solvers"][0]} for part in task["segments"]])
    cells = cells.assign(delta=cells["m"] / cells["n"], rho=cells["k"] / cells["m"])
    chance = expit(80 * (bregflow.theory.critical_rho(cells["delta"].to_numpy()) - cells["rho"]))
    trials = [np.arange(part["start"], part["stop"]) for part in task["segments"]]
    rows = cells.loc[cells.index.repeat(list(map(len, trials)))]
    success = random.random(len(rows)) < chance[rows.index].to_numpy()
    products = random.poisson(20 + 400 * rows["rho"])
    noisy = {name: random.random(len(rows)) for name in MEASURES} if "snr_db" in rows else {}
    return rows.reset_index(drop=True).assign(
        trial=np.concatenate(trials),
        success=success,
        status="converged",
        error=np.where(success, 1e-14, 0.3) * random.lognormal(size=len(rows)),
        iterations=products // 2,
        products=products,
        seconds=1e-4 * products,
        certified=True,
        message="",
        algorithm="made up",
        **noisy,
    )


def make_store(path, trials, noise=False):
    axis = {"start": 1 / SIDE, "stop": 1, "count": SIDE}
    problem = {"n": 1000, "delta": {**axis, "start": 0.1}, "rho": axis}
    if noise:  # As many cells, at four levels of noise.
        problem |= {key: problem[key] | {"count": SIDE // 2} for key in ("delta", "rho")}
        problem["snr_db"] = [10, 20, 30, 40]
    keys = {"kind": "noise" if noise else "phase", "trials": max(1, trials // SIDE**2)}
    spec = load_spec(keys | {"problem": problem})
    kind, ledger, random = kind_of(spec), Ledger(path), np.random.default_rng(0)
    ledger.create(spec.as_json())
    ledger.extend(spec.as_json(), kind.plan(spec, ledger))
    for planned in ledger.pending[: -1 if noise else None]:
        frame = outcomes(planned.block.task, random)
        record = {"partial": kind.partial(spec, frame), "seconds": 1.0, "finished": time.time()}
        write_block(ledger.store, planned.block, frame, {}, **record)
    if not noise:
        bregflow.run(spec, path, workers=0)


def timed(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def first_figure(browser, url):
    """Seconds from asking a new tab for a URL until its first figure is drawn."""
    with browser.new_context() as context:
        page = context.new_page()
        start = time.perf_counter()
        page.goto(url, wait_until="commit")
        page.wait_for_selector(".plot .xtitle", timeout=300_000)
        return time.perf_counter() - start


def in_browser(program, store, report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        start = time.perf_counter()
        with subprocess.Popen(
            [*COMMAND, "dashboard", store, "--port", "0"], stdout=subprocess.PIPE
        ) as server:
            try:
                url = server.stdout.readline().decode().strip()
                yield "dashboard: start", time.perf_counter() - start
                yield (
                    "dashboard: first view, store unread",
                    first_figure(browser, f"{url}#run={Path(store).name}"),
                )
            finally:
                server.terminate()
        yield "report: open", first_figure(browser, report.as_uri())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--store", help="a real store, instead of a made-up one")
    parser.add_argument("--noise", action="store_true", help="make up an unfinished noise sweep")
    parser.add_argument("--trials", type=int, default=10**6)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        store, report = options.store or f"{scratch}/million.zarr", Path(scratch, "report.html")
        if not options.store:
            make_store(store, options.trials, options.noise)
        run = bregflow.open_run(store)
        print(f"{run.progress.done:,} trials, {len(run.cells):,} cells, {run.progress.blocks_done:,} blocks")
        peer = timed(
            sys.executable, "-c", "import sys, bregflow; bregflow.open_run(sys.argv[1]).trials", store
        )
        times = {"report: write HTML": timed(*COMMAND, "report", store, "-o", report)}
        times["report: write PDF"] = timed(*COMMAND, "report", store, "-o", report.with_suffix(".pdf"))
        if program := shutil.which("chromium"):
            times |= dict(in_browser(program, store, report))
        else:
            print("There is no chromium on PATH, so the first view is not timed.")
        print(f"{'peer: read every trial':38}{peer:6.2f} s")
        for name, seconds in times.items():
            print(f"{name:38}{seconds:6.2f} s  {seconds / peer:5.2f} of the peer  (target {MOST_SECONDS} s)")
        print(f"{'report: size':38}{report.stat().st_size / 1e6:6.2f} MB (target {MOST_MEGABYTES} MB)")


if __name__ == "__main__":
    main()
