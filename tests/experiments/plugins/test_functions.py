"""Functions that are given as objects, as from a notebook."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import bregflow
from bregflow.execution.runs.verification import verify
from bregflow.experiments.plugins.fingerprint import Fingerprint
from bregflow.experiments.plugins.functions import PACKED
from bregflow.experiments.spec.loading import load_spec

PROBLEM = {"n": 12, "delta": 1.0, "rho": 0.25}
CELL = """
import dataclasses, functools
import numba
import numpy as np

SCALE, WEIGHTS, NAMES, unused = 1.0, np.ones(12), {"a", "b", "c"}, 1

@dataclasses.dataclass
class Settings:
    gain: float = 1.00
    @property
    def doubled(self):
        return 2 * self.gain

@numba.njit
def compiled(x):
    return x + 0.000

@functools.cache
def countdown(steps):
    return countdown(steps - 1) if steps else SCALE

def closing(over):
    return lambda: over

enclosed, settings, rounded = closing(3), Settings(), functools.partial(np.round, decimals=12)

def mine(A, b, k, offset=0):
    assert k == len(NAMES) == enclosed() and settings.doubled == 2
    return rounded(np.linalg.solve(A, b) * [countdown(2) * w for w in WEIGHTS]) + offset if k else compiled(b)
"""
EDITS = [
    ("SCALE, WEIGHTS, NAMES, unused = 1.0", "SCALE, WEIGHTS, NAMES, unused = 2.0"),
    ("np.ones(12)", "np.zeros(12)"),
    ('"c"', '"d"'),
    ("1.00\n", "1.5\n"),
    ("2 * self", "3 * self"),
    ("0.000", "0.5"),
    ("steps - 1", "steps - 2"),
    ("closing(3)", "closing(4)"),
    ("decimals=12", "decimals=2"),
    ("offset=0", "offset=1"),
    ("linalg.solve", "linalg.lstsq"),
]


def defined(cell=CELL, file="<cell 1>"):
    scope = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), scope)
    return scope["mine"]


def test_the_digest_follows_all_that_a_function_uses_and_not_where_it_was_written():
    digest = Fingerprint(defined()).digest
    moved = defined("# A comment\n\n" + CELL.replace('"c"}, 1', '"c"}, 2'), "<cell 7>")
    moved(np.eye(12), np.ones(12), 3)
    assert Fingerprint(moved).digest == digest
    edited = {Fingerprint(defined(CELL.replace(old, new))).digest for old, new in EDITS}
    assert len(edited - {digest}) == len(EDITS)


def test_a_function_is_run_guarded_against_edits_and_never_stored(tmp_path):
    def spec(cell):
        return {"trials": 2, "problem": PROBLEM, "solver": [{}, {"method": defined(cell)}]}

    run = bregflow.run(spec(CELL), tmp_path, workers=0)
    assert run.cells.set_index("solver")["successes"].to_dict() == {"auto": 2, "mine": 2}
    edited = spec(CELL.replace(*EDITS[0]))
    with pytest.raises(bregflow.InputError, match=r"the code of 'mine' is .* add --redo mine"):
        bregflow.run(edited, tmp_path, workers=0)
    run = bregflow.run(edited, tmp_path, workers=0, redo="mine")
    assert run.cells.set_index("solver")["successes"].to_dict() == {"auto": 2, "mine": 0}

    PACKED.clear()  # as in another session
    run, row = bregflow.open_run(tmp_path), run.trials.query("solver == 'mine'").index[0]
    assert not verify(run).damage
    assert not any(b"countdown" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    with pytest.raises(bregflow.RunError, match="a store keeps no code"):
        run.replay(row)
    with pytest.raises(bregflow.InputError, match="a store keeps no code"):
        bregflow.run(run.spec, tmp_path, workers=0)


def test_functions_give_the_matrix_and_the_structure_and_have_the_time_limit(tmp_path):
    def hang(A, b):
        threading.Event().wait()

    def band(n, k, rng, shape):
        return np.roll(np.arange(n) < k, rng.integers(n)).reshape(shape)

    problem = {"shape": [4, 5], "m": 15, "k": 3, "structure": band}
    problem["matrix"] = lambda m, n, rng: rng.standard_normal((m, n))
    spec = {"trials": 1, "time_limit": 1.0, "store_matrices": True, "problem": problem}
    run = bregflow.run(spec | {"solver": [{}, {"method": hang}]}, tmp_path, workers=0)
    assert run.trials[["success", "status"]].to_numpy().tolist() == [[True, "converged"], [False, "timeout"]]
    assert sorted(run.instance(0).x0) == [0] * 17 + [1] * 3
    assert run.transition["theory"].isna().all()


def test_functions_of_one_name_get_labels_and_digests_of_their_own():
    spec = load_spec(
        {"problem": PROBLEM, "solver": [{"method": lambda A, b: b}, {"method": lambda A, b: -b}]}
    )
    assert list(spec.plugin_digests) == ["lambda", "lambda-2"]
    assert len(set(spec.plugin_digests.values())) == 2


def test_a_function_that_cannot_be_sent_is_refused_with_the_cause():
    lock = threading.Lock()
    with pytest.raises(bregflow.InputError, match=r"lambda cannot be sent to workers \(cannot pickle"):
        load_spec({"problem": PROBLEM, "solver": {"method": lambda A, b: lock}})


SCRIPT = """
import sys, bregflow, beside
{cell}
def with_helper(A, b):
    return beside.invert(A, b)
spec = dict(trials=int(sys.argv[1]), problem={problem}, solver=[dict(method=mine), dict(method=with_helper)])
run = bregflow.run(spec, "a.zarr", **(dict(scheduler=sys.argv[2]) if sys.argv[2:] else dict(workers=1)))
assert run.trials["success"].all() and len(run.trials) == 2 * spec["trials"] and run.replay(0)[1]["success"]
"""


@pytest.mark.slow
def test_a_script_resumes_in_another_session_on_workers_that_cannot_import_its_modules(tmp_path):
    from distributed import LocalCluster

    def script(*arguments):
        environment = os.environ | {"PYTHONHASHSEED": arguments[0]}
        command = [sys.executable, "code/script.py", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    (tmp_path / "code").mkdir()
    (tmp_path / "code/script.py").write_text(SCRIPT.format(cell=CELL, problem=PROBLEM))
    (tmp_path / "code/beside.py").write_text(
        "import numpy as np\ndef invert(A, b): return np.linalg.solve(A, b)"
    )
    assert (done := script("1")).returncode == 0, done.stderr
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert (done := script("2", cluster.scheduler_address)).returncode == 0, done.stderr
    (tmp_path / "code/beside.py").write_text("def invert(A, b): return b")
    assert "add --redo with_helper" in script("3").stderr
