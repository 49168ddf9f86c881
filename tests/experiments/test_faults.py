"""What is a trial's outcome, what fails its block, and what a missing answer does to the intervals."""

import numpy as np
import pytest

import bregflow
from bregflow.experiments.plugins import host
from bregflow.solvers.basis_pursuit import compiled
from bregflow.store import nodes, summary
from bregflow.store.ledger import Ledger

PROBLEM = {"n": 24, "delta": 0.5, "rho": [0.1, 0.25, 0.4, 0.6, 0.9]}
SPECS = {
    "grid": {"problem": PROBLEM},
    "nested": {"problem": PROBLEM, "search": "nested"},
    "adaptive": {"problem": PROBLEM, "search": "adaptive", "budget": 40},
    "noise": {"kind": "noise", "problem": PROBLEM | {"snr_db": 80}},
    "table": {"kind": "table", "size": [{"n": 24, "m": 12, "k": 2}]},
}
MODULE = """
import errno, os

def memory(*_):
    raise MemoryError

def disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")

def killed(*_):
    os.kill(os.getpid(), 9)
"""


def sabotage(monkeypatch, error, when=lambda b, options: True):
    solve, attempt = bregflow.solve, compiled.attempt

    def faulty(A, b, **options):
        if A.shape[1] == PROBLEM["n"] and when(b, options):
            raise error
        return solve(A, b, **options)

    def faulty_attempt(A, b, terms, x, *rest):
        if len(x) == PROBLEM["n"] and when(b, {}):
            raise error
        return attempt(A, b, terms, x, *rest)

    monkeypatch.setattr(bregflow, "solve", faulty)
    monkeypatch.setattr(compiled, "attempt", faulty_attempt)


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("error", [MemoryError, IndexError])
def test_a_fault_of_the_machine_or_a_bug_is_never_stored(tmp_path, monkeypatch, name, error):
    sabotage(monkeypatch, error("injected"))
    with pytest.raises(error, match="injected"):
        bregflow.run(SPECS[name] | {"trials": 1}, tmp_path, workers=0)
    assert Ledger(tmp_path).pending
    assert not Ledger(tmp_path).whole


@pytest.mark.parametrize(
    "keys",
    [
        {"solver": {"method": "faulty:memory"}},
        pytest.param({"solver": {"method": "faulty:killed"}}, marks=pytest.mark.slow),
        pytest.param({"problem": PROBLEM | {"matrix": "faulty:disk"}}, marks=pytest.mark.slow),
    ],
)
def test_nor_is_one_that_a_plugin_meets(tmp_path, monkeypatch, keys):
    (tmp_path / "faulty.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    kills = iter(range(100))
    monkeypatch.setattr(host, "_memory_kills", lambda: next(kills))
    with pytest.raises(bregflow.RunError, match="the machine failed"):
        bregflow.run({"trials": 1, "problem": PROBLEM} | keys, "run", workers=0)
    assert not Ledger("run").whole


def test_nor_is_a_bug_under_a_time_limit(tmp_path, monkeypatch):
    def call(*_):
        raise host.CallFailed("IndexError: injected")

    monkeypatch.setattr(host.Host, "call", call)
    with pytest.raises(bregflow.RunError, match="injected"):
        bregflow.run({"trials": 1, "time_limit": 9, "problem": PROBLEM}, tmp_path, workers=0)
    host.release_host()
    assert not Ledger(tmp_path).whole


def now_and_then(b, options):
    return options.get("tol") and int(1e6 * abs(b[0])) % 4 == 0


@pytest.mark.parametrize(
    "name", ["grid", "nested", "adaptive", pytest.param("noise", marks=pytest.mark.slow)]
)
def test_trials_without_an_answer_widen_the_intervals_to_cover_the_truth(tmp_path, monkeypatch, name):
    sabotage(monkeypatch, bregflow.InputError("refused"), now_and_then)
    solvers = [{"label": "a"}, {"label": "b", "tol": 1e-8}]
    run = bregflow.run(SPECS[name] | {"trials": 10, "solver": solvers}, tmp_path, workers=0)
    sound, faulty = (run.transition.iloc[place] for place in range(2))
    assert faulty["unresolved"] > 0 == sound["unresolved"]
    assert faulty["upper"] > sound["rho50"]
    assert faulty["upper"] - faulty["lower"] > sound["upper"] - sound["lower"]
    cells = run.cells.query("solver == 'b'")
    assert (cells["upper"] >= (cells["successes"] + cells["errors"]) / cells["trials"]).all()
    if name != "adaptive":
        same = run.cells.query("solver == 'a'")["upper"].to_numpy()
        assert np.all(cells["upper"].to_numpy() >= same)
        assert (run.table("paired").filter(like="difference_upper") >= 0).all(axis=None)


def test_the_narrow_intervals_that_an_earlier_version_stored_are_made_again(tmp_path, monkeypatch):
    sabotage(monkeypatch, bregflow.InputError("refused"), now_and_then)
    for name, solver in {"sound": {}, "faulty": {"tol": 1e-8}}.items():
        ledger = bregflow.run(
            {"trials": 3, "problem": PROBLEM, "solver": solver}, tmp_path / name, workers=0
        ).ledger
        assert summary.is_current(ledger)
        listing = summary.read_listing(ledger)
        del listing["covers_errors"]
        ledger.store.write({summary.LISTING: nodes.encode_group(listing)})
        assert summary.is_current(ledger) == (name == "sound")
