"""How the stores in this folder were made, with the values that they must give.

They stand for what users have on disk, so they are never made again: this only adds those that are missing.
"""

import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import bregflow

GRID = {"n": 16, "delta": [0.5, 0.75], "rho": [0.2, 0.8]}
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
}


def make(name: str, here: Path) -> None:
    if name == "signal":
        np.save("tone.npy", np.where(np.arange(120) % 7, np.sin(np.arange(120) / 5), np.nan))
    for spec in SPECS[name]:
        run = bregflow.run(spec, "run.zarr", workers=0)
    shutil.make_archive(str(here / name), "zip")
    tables = {key: run.table(key).to_dict("list") for key in ("trials", *run.tables)}
    vectors = {key: str(value.tolist()) for key, value in run.ledger.row(0)[0].items() if np.ndim(value)}
    (here / f"{name}.json").write_text(
        json.dumps({"specs": SPECS[name], "tables": tables, "vectors": vectors}) + "\n"
    )


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    for name in SPECS:
        if not (here / f"{name}.zip").exists():
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                make(name, here)
