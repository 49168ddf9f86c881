"""How the stores in this folder were made: one for each thing that a store can hold since version 0.1.0.

They stand for what users have on disk, so they are never made again: this only adds those that are missing.
Run it as `python -m tests.store.later.make`.
"""

import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import bregflow
from benchmarks.mri import full_scan, head, random_mask
from tests.store.format1.make import ELSEWHERE, PLUGIN

HERE = Path(__file__).resolve().parent
_GRID = {"trials": 2, "problem": {"n": 16, "delta": 0.5, "rho": [0.2, 0.8]}}
# Each store's last spec.
SPECS = {
    "mri": {"kind": "mri", "input": "scan.npy", "output": "image.npy", "settings": {"refine_maps": False}},
    "block": {"trials": 2, "problem": {"n": 16, "structure": "block", "block_size": 2, "m": [5, 12], "k": 4}},
    "low_rank": {"trials": 2, "problem": {"structure": "low_rank", "shape": [4, 4], "m": [6, 14], "k": 1}},
    "matrix": {"trials": 2, "problem": {"matrix": "patterns.npy", "m": [4, 12], "k": 3}},
    "redo": _GRID
    | {"solver": [{}, {"method": "pursuit:omp"}, {"method": "bb", "refine": True}], **ELSEWHERE},
}


def make(name: str) -> None:
    if name == "mri":
        full = full_scan(head().reshape(16, 16, 16, 16).mean(axis=(1, 3)), 2, 40)
        np.save("scan.npy", np.complex64([full, 2 * full] * random_mask((16, 16), "lines", 1.5, centre=6)))
    if name == "matrix":
        np.save("patterns.npy", np.random.default_rng(0).standard_normal((14, 16)))
    if name == "redo":
        Path("pursuit.py").write_text(PLUGIN)
        solvers = [*SPECS[name]["solver"][:2], {"method": "bb"}]
        bregflow.run(SPECS[name] | {"solver": solvers}, "run.zarr", workers=0)
    run = bregflow.run(SPECS[name], "run.zarr", workers=0, redo=["bb"] * (name == "redo"))
    tables = {key: run.table(key).to_dict("list") for key in ("trials", "cells")}
    Path("tables.json").write_text(json.dumps(tables))
    shutil.rmtree("__pycache__", ignore_errors=True)
    shutil.make_archive(str(HERE / name), "gztar", owner="root", group="root")


if __name__ == "__main__":
    for name in SPECS:
        if not (HERE / f"{name}.tar.gz").exists():
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                make(name)
