"""Fixed costs: importing, `--help`, a small `solve`, and a tracked run beside an empty Prefect flow.

python -m benchmarks.startup [--repeats N]

Both flows start Prefect's server, unless PREFECT_API_URL names a running one. A first pass, not counted,
creates its database and compiles the kernels.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SPEC = "trials = 1\nproblem = { n = 32, delta = 0.5, rho = [0.1, 0.9] }"
EMPTY_FLOW = "from prefect import flow\n\n@flow\ndef empty():\n    pass\n\nempty()\n"
BREGFLOW = ["-m", "bregflow_flows.cli"]
RUN = [*BREGFLOW, "run", "spec.toml", "--store", "run.zarr"]
COMMANDS = {
    "import bregflow": ["-c", "import bregflow"],
    "bregflow --help": [*BREGFLOW, "--help"],
    "bregflow solve": [*BREGFLOW, "solve", "problem.npz", "-o", "x.npy"],
    "untracked run": [*RUN, "--untracked"],
    "tracked run": RUN,
    "empty Prefect flow": ["empty.py"],
}


def seconds(arguments: list[str], folder: Path) -> float:
    shutil.rmtree(folder / "run.zarr", ignore_errors=True)
    settings = {
        "PREFECT_HOME": str(folder / "prefect"),
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "DO_NOT_TRACK": "1",
    }
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=os.environ | settings, capture_output=True
    )
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as name:
        folder, A = Path(name), np.random.default_rng(0).standard_normal((30, 100))
        np.savez(folder / "problem.npz", A=A, b=A[:, :3].sum(axis=1))
        (folder / "spec.toml").write_text(SPEC)
        (folder / "empty.py").write_text(EMPTY_FLOW)
        _, *passes = ([seconds(line, folder) for line in COMMANDS.values()] for _ in range(repeats + 1))
    times = dict(zip(COMMANDS, zip(*passes, strict=True), strict=True))
    for name, taken in times.items():
        print(f"{name:20}{statistics.median(taken):7.2f} s   ({min(taken):.2f} to {max(taken):.2f})")
    ratio = statistics.median(times["tracked run"]) / statistics.median(times["empty Prefect flow"])
    print(f"A tracked run takes {ratio:.2f} times as long as an empty flow.")


if __name__ == "__main__":
    main()
