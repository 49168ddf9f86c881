"""How the stores in this folder were made, with the values that they must give.

They stand for what users have on disk, so they are never made again: this only adds those that are missing.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import bregflow

GRID = {"n": 16, "delta": [0.5, 0.75], "rho": [0.2, 0.8]}
NEAR_TRANSITION = {"n": 32, "delta": 0.5, "rho": [0.3, 0.45]}
# Where the plug-in was on the machine that made the store.
ELSEWHERE = {"plugin_path": ["/home/user/project"]}
PLUGIN = """import numpy as np

def omp(A, b, k):
    x, support = np.zeros(A.shape[1]), []
    for _ in range(k):
        support.append(np.argmax(abs(A.T @ (b - A @ x))))
        x[support] = np.linalg.lstsq(A[:, support], b)[0]
    return x
"""
# The columns that say which trial a row is, and how it ended.
OUTCOME = ["solver", "matrix", "domain", "m", "k", "trial", "success"]
# These hold estimates, which a later version may improve.
ESTIMATED = ("noise", "signal")
# Each store's specs, run in turn.
SPECS = {
    "phase": [
        {"trials": 2, "problem": GRID},
        {"trials": 3, "problem": GRID, "solver": [{"method": "auto"}, {"method": "lbfgs", "alpha": 5}]},
    ],
    "ensembles": [
        {
            "trials": 1,
            "problem": {
                "n": 16,
                "delta": 0.75,
                "rho": 0.2,
                "matrix": [
                    "gaussian",
                    "orthogonal",
                    "bernoulli",
                    "spherical",
                    "sparse",
                    "dct",
                    "fourier",
                    "hadamard",
                ],
                "domain": ["signed", "complex"],
            },
        }
    ],
    "nested": [
        {
            "trials": 4,
            "judge": "proof",
            "search": "nested",
            "store_certificates": True,
            "problem": {"n": 16, "delta": 0.5},
        }
    ],
    "adaptive": [{"trials": 2, "search": "adaptive", "problem": {"n": 16, "delta": 0.5}}],
    "noise": [{"kind": "noise", "trials": 3, "problem": GRID | {"delta": 0.5, "snr_db": [20, 40]}}],
    "table": [{"kind": "table", "trials": 2, "size": [{"n": 16, "m": 8, "k": 1}]}],
    "signal": [{"kind": "signal", "input": "tone.npy"}],
    # Two of these trials succeed only by bregflow's refinement of the last iterate, which this store judges.
    "named": [{"trials": 8, "problem": NEAR_TRANSITION, "solver": [{"method": "bb"}]}],
    "bisected": [
        {
            "trials": 3,
            "search": "nested",
            "problem": {"n": 16, "delta": 0.5},
            "solver": [{}, {"method": "lbfgs"}],
        }
    ],
    "plugin": [{"trials": 2, "problem": GRID, "solver": [{}, {"method": "greedy:omp"}], **ELSEWHERE}],
}


def larger(name: str) -> dict:
    """The store's last spec with more trials, another δ where it has a grid, or another solver."""
    spec = SPECS[name][-1]
    if name == "signal":
        return spec | {"solver": [{}, {"label": "tv", "dictionary": "tv"}]}
    if name == "adaptive":
        return spec | {"problem": {"n": 16, "delta": [0.5, 0.25]}}
    grid = {"problem": GRID | {"delta": [0.5, 0.75, 0.625]}} if spec.get("problem") == GRID else {}
    return spec | {"trials": spec["trials"] + 1} | grid


def outcomes(run) -> list:
    return sorted(run.trials[OUTCOME].to_numpy().tolist())


def make_larger(name: str, here: Path) -> None:
    """What a fresh run of the larger spec gave in the version that wrote the store."""
    Path("greedy.py").write_text(PLUGIN)
    run = bregflow.run(larger(name), "larger.zarr", workers=0)
    (here / f"{name}.larger.json").write_text(json.dumps(outcomes(run)) + "\n")


def make(name: str, here: Path) -> None:
    if name == "signal":
        np.save("tone.npy", np.where(np.arange(120) % 7, np.sin(np.arange(120) / 5), np.nan))
    if name == "plugin":
        Path("greedy.py").write_text(PLUGIN)
    for spec in SPECS[name]:
        run = bregflow.run(spec, "run.zarr", workers=0)
    shutil.make_archive(str(here / name), "zip")
    tables = {key: run.table(key).to_dict("list") for key in ("trials", *run.tables)}
    vectors = {key: str(value.tolist()) for key, value in run.ledger.row(0)[0].items() if np.ndim(value)}
    (here / f"{name}.json").write_text(
        json.dumps({"specs": SPECS[name], "tables": tables, "vectors": vectors}) + "\n"
    )


LOGS = {"kind": "signal", "input": "logs", "output": "filled", "solver": [{"dictionary": "tv"}]}


def make_logs(here: Path) -> None:
    """A run on tables whose marker and counter that version took for measurements."""
    levels = [f"{level:.2f}" if row != 30 else "" for row, level in enumerate(20 + np.sin(np.arange(40) / 5))]
    Path("logs").mkdir()
    marked = (f"{row},{-9999 if row == 5 else level}\n" for row, level in enumerate(levels))
    Path("logs/marker.csv").write_text("time,v\n" + "".join(marked))
    counted = (f"{row},{100 + row},{level}\n" for row, level in enumerate(levels))
    Path("logs/counter.csv").write_text("time,RECORD,v\n" + "".join(counted))
    bregflow.run(LOGS, "run.zarr", workers=0)
    shutil.make_archive(str(here / "logs"), "gztar", owner="root", group="root")


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    if not (here / "logs.tar.gz").exists():
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            make_logs(here)
    for name in SPECS:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            sys.path.insert(0, folder)
            if not (here / f"{name}.zip").exists():
                make(name, here)
            if name not in ESTIMATED and not (here / f"{name}.larger.json").exists():
                make_larger(name, here)
