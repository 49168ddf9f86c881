"""Compiling is no part of a solver's cost. A test's own clock makes each compilation last an hour."""

import time

import numba
import pytest
from numba.core import event

import bregflow
from bregflow.experiments.trials import proof
from bregflow.solvers.basis_pursuit import compiled
from bregflow.solvers.proof import compiled as proofs

PROBLEM = {"n": 20, "delta": 0.5, "rho": 0.1}
SLOW_TO_COMPILE = """
import time
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

def solve(A, b):
    with global_compiler_lock:
        time.sleep(2.5)
    return np.linalg.lstsq(A, b)[0]
"""


@pytest.mark.parametrize(
    ("keys", "home", "name"),
    [
        ({}, compiled, "attempt"),
        ({"judge": "proof"}, proofs, "critical"),
        ({"store_matrices": True}, bregflow, "solve"),
        ({"problem": PROBLEM | {"domain": "complex"}, "judge": "proof"}, proof, "Prover"),
    ],
)
def test_a_kernel_that_warming_up_did_not_reach_is_not_charged(tmp_path, monkeypatch, keys, home, name):
    hours, clock, function = [], time.perf_counter, getattr(home, name)

    class Slow(event.Listener):
        def on_start(self, event):
            hours.append(3600)

        def on_end(self, event):
            pass

    def compiling(A, *arguments, **options):
        if PROBLEM["n"] in (A[0] if isinstance(A, tuple) else A).shape:
            numba.njit(lambda: 1)()
        return function(A, *arguments, **options)

    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(hours))
    monkeypatch.setattr(home, name, compiling)
    with event.install_listener("numba:compile", Slow()):
        run = bregflow.run({"trials": 1, "problem": PROBLEM} | keys, tmp_path, workers=0)
    assert 0 < abs(run.trials["seconds"].item()) < 3600 <= run.progress.worker_seconds


@pytest.mark.slow
def test_compiling_does_not_use_up_the_time_limit(tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text(SLOW_TO_COMPILE)
    monkeypatch.chdir(tmp_path)
    spec = {"trials": 1, "time_limit": 2, "problem": PROBLEM, "solver": {"method": "slow:solve"}}
    assert bregflow.run(spec, "run", workers=0).trials["status"].item() == "returned"
