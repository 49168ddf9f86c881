import contextlib
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import bregflow
from bregflow.execution.runs.verification import verify
from bregflow.experiments.spec.loading import load_spec

EXAMPLES = Path(__file__).parents[3] / "examples"
PROBLEM = {"n": 12, "delta": 1.0, "rho": 0.25}
MODULE = """
import ctypes, os, pathlib, sys
import numpy as np

pathlib.Path(__file__).with_name("imported").write_text(str(os.getpid()))
print("chatter")
constant = 3

def invert(A, b, k, Scale=1):
    assert k == 3
    x = np.linalg.solve(A, b)
    A[:] = 0
    return Scale * x[:, None], "extra"

FAULTS = [
    lambda: 1 / 0,
    lambda: None,
    lambda: np.ones(5),
    lambda: np.full(12, np.nan),
    lambda: "twelve chars",
    sys.exit,
    input,
    lambda: os._exit(3),
    lambda: os.kill(os.getpid(), 9),
    lambda: ctypes.PyDLL(None).sleep(3600),
]

def unruly(A, b):
    with pathlib.Path(__file__).with_name("calls").open("a") as calls:
        turn, odd = divmod(calls.tell(), 2)
        calls.write(".")
    return np.linalg.solve(A, b) if odd else FAULTS[turn]()

def hang(A, b):
    pathlib.Path(f"hanging.{os.getpid()}").touch()
    FAULTS[-1]()

def matrix(m, n, rng):
    return rng.uniform(-1, 1, (m, n))

def flaky(m, n, rng):
    return matrix(m, n + (rng.random() < 0.5), rng)

def values(k, rng):
    return rng.choice([-2.0, 3.0], k)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_Plugins.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_each_fault_costs_its_own_trial_only(folder):
    spec = {"trials": 20, "time_limit": 4, "problem": PROBLEM, "solver": {"method": "my_Plugins:unruly"}}
    run = bregflow.run(spec, "run", workers=0)
    assert run.trials["success"].tolist() == [False, True] * 10
    assert run.trials["status"][::2].tolist() == ["error"] * 9 + ["timeout"]
    causes = "ZeroDivision None shape NaN twelve SystemExit EOF status.3 Killed time_limit"
    for message, cause in zip(run.trials["message"][::2], causes.split(), strict=True):
        assert re.search(cause, message)
    assert run.cells["errors"].item() == 10
    assert run.instance(0).x is None


def test_workers_find_a_module_beside_the_spec_and_reading_never_imports_it(
    folder, tmp_path_factory, monkeypatch
):
    (folder / "spec.toml").write_text(
        "trials = 2\nproblem = { n = 12, delta = 1.0, rho = 0.25 }\n"
        'solver = [{ method = "my_Plugins:invert" }, { method = "my_Plugins:invert", Scale = 2 }]'
    )
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    bregflow.run(folder / "spec.toml", "run", workers=1)
    (folder / "imported").unlink()
    run = bregflow.open_run("run")
    assert run.cells[["successes", "failures"]].to_numpy().tolist() == [[2, 0], [0, 2]]
    assert run.instance(0).A.any()
    assert not verify(run).damage
    with pytest.raises(bregflow.RunError, match="working directory"):
        run.replay(0)
    assert not (folder / "imported").exists()
    assert "my_Plugins" not in sys.modules
    monkeypatch.chdir(folder)
    assert run.replay(0)[1]["success"]
    assert not psutil.pid_exists(int((folder / "imported").read_text()))


def test_a_hung_plugin_ends_with_a_worker_that_is_killed(folder):
    spec = {"time_limit": 600, "problem": PROBLEM, "solver": {"method": "my_Plugins:hang"}}
    script = f"import bregflow; bregflow.run({spec}, 'run', workers=0)"
    with subprocess.Popen([sys.executable, "-c", script]) as worker:
        while not (marks := list(folder.glob("hanging.*"))) and worker.poll() is None:
            time.sleep(0.1)
        plugin = psutil.Process(int(marks[0].suffix[1:]))
        worker.kill()
    # In a container, nothing may be there to collect an orphan's status.
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(600):
            if plugin.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.1)
        plugin.kill()
        pytest.fail("the plug-in outlived its worker")


@pytest.mark.parametrize("search", ["grid", "nested"])
def test_an_ensemble_of_ones_own_is_proved_and_verified_without_importing_it(folder, search):
    problem = {"n": 20, "delta": 0.5, "rho": 0.3, "matrix": "my_Plugins:flaky", "signal": "my_Plugins:values"}
    spec = {"judge": "proof", "search": search, "store_certificates": True, "trials": 10, "problem": problem}
    run = bregflow.run(spec, "run", workers=0)
    (folder / "imported").unlink()
    drawn = run.trials.query("status == 'proved'")
    assert 0 < len(drawn) == 10 - run.cells["errors"].max() < 10
    findings = verify(run)
    assert (findings.certificates, findings.damage) == (len(drawn), [])
    instance = run.instance(drawn.iloc[0])
    assert np.abs(instance.A).max() < 1
    assert set(instance.x0) <= {-2, 0, 3}
    assert not (folder / "imported").exists()


def test_a_matrix_that_was_not_stored_is_drawn_again_by_replay_only(folder):
    run = bregflow.run({"trials": 1, "problem": PROBLEM | {"matrix": "my_Plugins:matrix"}}, "run", workers=0)
    with pytest.raises(bregflow.InputError, match="store_matrices"):
        run.instance(0)
    assert run.replay(0)[1]["success"]


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"method": "absent:solve"}, "No module named 'absent'"),
        ({"method": "my_Plugins:solve"}, "no attribute 'solve'"),
        ({"method": "my_Plugins:constant"}, "not a function"),
        ({"method": "my_Plugins:invert", "scale": 2}, "unexpected keyword argument 'scale'"),
        ({"method": "my_Plugins.py:invert"}, "no .py"),
        ({"method": "my_Plugins.invert"}, "package.module:function"),
        ({"method": "__main__:solve"}, "move the function"),
        ({"method": "my_Plugins:invert", "time_limit": 1}, "move it above"),
    ],
)
def test_a_plugin_that_cannot_be_called_is_refused_at_once(folder, solver, message):
    with pytest.raises(bregflow.InputError, match=re.escape(message)):
        bregflow.run({"problem": PROBLEM, "solver": solver}, "run", workers=0)
    assert not (folder / "run").exists()


def test_a_time_limit_stops_a_built_in_method_too(tmp_path):
    endless = {"method": "linearized", "step": 1e-12, "mu": 1e6, "max_iterations": 10**9}
    spec = {"trials": 1, "time_limit": 1.5, "problem": PROBLEM, "solver": [{"method": "lbfgs"}, endless]}
    assert bregflow.run(spec, tmp_path, workers=0).trials["status"].tolist() == ["fitted", "timeout"]


@pytest.mark.parametrize("name", ["compare", "noise"])
def test_the_examples_plugins_recover_a_sparse_signal(tmp_path, name):
    spec = load_spec(EXAMPLES / f"{name}.toml").as_json()
    spec["problem"] |= {"n": 64, "delta": 0.6, "rho": 0.1, "domain": ["signed", "complex"]}
    run = bregflow.run(spec | {"trials": 1, "solver": spec["solver"][-1]}, tmp_path, workers=0)
    assert run.trials["success"].all(), run.trials.to_string()
    assert (run.trials["products"] > 0).all()
