"""One folder of tiny runs of every kind, one server for it, and one browser."""

import shutil
import socket
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import uvicorn
from PIL import Image

import bregflow
from benchmarks.dashboard import OFFLINE
from bregflow.dashboard.app import application
from bregflow.execution.runs.worker import compute_block
from bregflow.experiments.spec.loading import kind_of, load_spec
from bregflow.store import nodes
from bregflow.store.blocks import Block
from bregflow.store.ledger import Ledger
from bregflow.store.objects import Objects

# A formula to a spreadsheet, markup to a browser and to Plotly, and mathematics to Matplotlib.
LABEL = '=1+1</script><img src=x onerror="document.title=1"><b>$\\oops$</b>%{x}'
GRID = {"n": 40, "delta": [0.3, 0.5, 0.7], "rho": [0.1, 0.3, 0.5, 0.9]}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all of these tests, so that the runs and the browser are made once."""
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.xdist_group("dashboard"))


@pytest.fixture(scope="session")
def label():
    return LABEL


def _signal_specs(inputs):
    wave = np.sin(np.arange(600) / 5)
    np.save(inputs / "whole.npy", wave)
    wave[300:310] = np.nan
    np.save(inputs / "gappy.npy", wave)
    soundfile.write(inputs / "tone.wav", 0.5 * wave, 8000, "FLOAT")
    months = pd.date_range("1990-01-01", periods=len(wave), freq="MS")
    pd.Series(wave, months, name="level").dropna().to_csv(inputs / "monthly.csv", index_label="month")
    rows, columns = np.mgrid[:24, :32]
    image = np.where(rows + columns < 25, 200, 40).astype(np.uint8)
    Image.fromarray(image).save(inputs / "picture.png")
    quick = {"kind": "signal", "solver": {"dictionary": "fourier", "window": 16, "weights": "none"}}
    return {
        "gaps": {**quick, "input": str(inputs / "gappy.npy")},
        "sound": {**quick, "input": str(inputs / "tone.wav")},
        "dated": {**quick, "input": str(inputs / "monthly.csv")},
        "curves": {**quick, "input": str(inputs / "whole.npy"), "problem": {"delta": [0.4, 0.7]}},
        "image": {**quick, "input": str(inputs / "picture.png"), "problem": {"delta": 0.6}},
    }


def _record_night(store, day, status):
    check = {"solver": "auto", "delta": None, "measure": "transition", "change": -0.02 * day}
    record = {
        "flow": "regression",
        "name": "watchman",
        "scheduled": 1_700_000_000 + 86_400 * day,
        "finished": 1_700_000_060 + 86_400 * day,
        "status": status,
        "message": f"night {day}",
        "checks": [check | {"moved": status == "moved"}],
    }
    Objects(store).write({"scheduled/000000/zarr.json": nodes.encode_group(record)})


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    short = {"label": LABEL, "method": "linearized", "max_iterations": 2}
    noisy = {"n": 40, "delta": [0.5, 0.7], "rho": [0.1, 0.6], "snr_db": [15, 35]}
    published = {"auto": {"error": {"below": 1e-6}, "iterations": {"mean": 1e6}}}
    specs = {
        "phase": {"trials": 5, "problem": GRID},
        "solvers": {"trials": 3, "seed": 1, "problem": GRID | {"n": [20, 40]}, "solver": [{}, short]},
        "nested": {
            "trials": 4,
            "judge": "proof",
            "search": "nested",
            "problem": {"n": 30, "delta": [0.3, 0.6]},
        },
        "noise": {"kind": "noise", "trials": 3, "problem": noisy},
        "papers/table": {
            "kind": "table",
            "trials": 2,
            "history": True,
            "size": [{"n": 40, "m": 20, "k": 2, "published": published}],
        },
        **_signal_specs(tmp_path_factory.mktemp("inputs")),
    }
    for name, spec in specs.items():
        bregflow.run(spec, folder / f"{name}.zarr", workers=0)
    _record_night(folder / "phase.zarr", 0, "completed")
    _record_night(folder / "solvers.zarr", 1, "moved")
    (folder / "broken.zarr" / "plan").mkdir(parents=True)
    (folder / "broken.zarr" / "zarr.json").write_text("{")
    return folder


@pytest.fixture
def growing(tmp_path):
    """A sweep planned with a block for each cell, and a function that computes so many more of them."""
    spec = load_spec({"trials": 2, "problem": {"n": 40, "delta": [0.5, 0.75], "rho": [0.1, 0.5, 0.9]}})
    ledger = Ledger(tmp_path / "growing.zarr")
    ledger.create(spec.as_json())
    parts = (part for block in kind_of(spec).plan(spec, ledger) for part in block.task["segments"])
    ledger.extend(spec.as_json(), [Block({"segments": [part]}, 2) for part in parts])

    def compute(count):
        for planned in ledger.pending[:count]:
            compute_block(ledger.store, planned)
        ledger.refresh()

    return compute


@pytest.fixture(scope="session")
def serving():
    @contextmanager
    def serve(folder, token=None):
        server = uvicorn.Server(uvicorn.Config(application(folder, token), log_level="warning", ws="none"))
        with socket.create_server(("127.0.0.1", 0)) as listener:
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
            finally:
                server.should_exit = True
                thread.join()

    return serve


@pytest.fixture(scope="session")
def url(serving, runs):
    with serving(runs) as address:
        yield address


# Playwright keeps an event loop running in this thread, which would break the tests that come after.
@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no chromium on PATH; on Debian, apt-get install chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)
