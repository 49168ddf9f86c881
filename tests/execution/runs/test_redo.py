"""Edited plug-ins are never pooled with their old trials, and `redo` computes one solver again."""

import shutil

import pandas as pd
import pytest
import xarray

import bregflow
from bregflow import InputError, RunError
from bregflow.execution.runs.estimate import estimate
from bregflow.execution.runs.merging import merge
from bregflow.execution.runs.runner import Job
from bregflow.execution.runs.verification import verify
from bregflow.experiments.search import segments
from bregflow.experiments.spec.loading import kind_of, load_spec
from bregflow.store.folder import Folder
from bregflow.store.ledger import Ledger

MINE = """
import numpy as np

def solve(A, b):
    from helper import SCALE
    return SCALE * np.linalg.solve(A, b)

def matrix(m, n, rng):
    return rng.standard_normal((m, n))
"""
SQUARE = {"n": 8, "delta": 1.0, "rho": 0.25}
SOLVERS = [{"method": "auto"}, {"method": "mine:solve", "label": "mine"}]
SPEC = {"trials": 2, "problem": SQUARE, "solver": SOLVERS}
# Built-in solvers start no process. One iteration recovers next to nothing.
SHORT = [{"method": "auto"}, {"method": "lbfgs", "label": "b", "max_iterations": 1}]
LONG = [{"method": "auto"}, {"method": "lbfgs", "label": "b", "max_iterations": 40}]
PROBLEM = {"n": 16, "delta": 0.5, "rho": [0.15, 0.4]}
KINDS = {
    "grid": {"problem": PROBLEM},
    "nested": {"problem": PROBLEM, "search": "nested"},
    "adaptive": {"problem": PROBLEM, "search": "adaptive", "budget": 12},
    "noise": {"kind": "noise", "problem": PROBLEM | {"snr_db": 40}},
    "table": {"kind": "table", "history": True, "size": [{"n": 16, "m": 8, "k": 1}]},
}


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Sets the constant in a module that the plug-in imports. The file keeps its length."""
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)

    def set_scale(scale):
        (tmp_path / "helper.py").write_text(f"SCALE = {scale}\n")

    set_scale(0)
    return set_scale


def run(spec, store, **options):
    return bregflow.run(spec, store, workers=0, **options)


def numbers(result, untimed=True):
    trials = result.trials.drop(columns=["seconds"] * untimed)
    return trials.sort_values(["solver", "k", "trial"], ignore_index=True)


def test_an_edit_is_refused_by_run_merge_and_replay_until_it_is_redone(edit, caplog):
    old = run(SPEC, "run")
    assert old.cells["successes"].tolist() == [2, 0]
    shutil.copytree("run", "old")
    kept = numbers(old, untimed=False).query("solver == 'auto'")
    edit(1)
    with pytest.raises(InputError, match=r"the code of 'mine'.*--redo mine"):
        run(SPEC, "run")
    with pytest.raises(RunError, match=r"edited.*--redo mine"):
        old.replay(1)
    new = run(SPEC | {"trials": 3}, "run", redo="mine")
    assert new.cells[["trials", "successes"]].to_numpy().tolist() == [[3, 3], [3, 3]]
    pd.testing.assert_frame_equal(numbers(new, untimed=False).iloc[:2], kept)
    with pytest.raises(InputError, match=r"different experiments.*--redo mine"):
        merge(["old", "run"], "joined")
    assert "no digest" not in caplog.text


@pytest.mark.slow
def test_a_worker_whose_copy_differs_stops_the_run_and_stores_nothing(edit):
    with Job(SPEC, "run", workers=0) as job:
        job.plan()
        edit(1)
        with pytest.raises(RunError, match=r"mine:solve on .* --redo mine"):
            job.compute()
    assert not Ledger("run").whole


def test_an_edit_in_the_middle_of_a_block_is_noticed(edit, tmp_path):
    edits = "    open('helper.py', 'a').write('#')\n    return SCALE"
    (tmp_path / "mine.py").write_text(MINE.replace("    return SCALE", edits))
    with pytest.raises(RunError, match="--redo mine"):
        run(SPEC, "run")
    assert not Ledger("run").whole


@pytest.mark.slow
def test_an_edited_ensemble_is_redone_by_its_name(edit):
    spec = {"trials": 1, "problem": SQUARE | {"matrix": ["gaussian", "mine:matrix"]}}
    before = run(spec, "run").trials
    edit(1)
    with pytest.raises(InputError, match="--redo mine:matrix"):
        run(spec, "run")
    with Job(spec, "run", workers=0, redo="mine:matrix") as job:
        assert job.run().trials["seconds"][0] == before["seconds"][0]
    assert job.computed == 1


def test_a_store_without_digests_resumes_with_a_note(edit, caplog):
    spec, ledger = load_spec(SPEC), Ledger("run")
    ledger.create(spec.as_json())
    ledger.extend(spec.as_json(), kind_of(spec).plan(spec, ledger))
    resumed = run(SPEC | {"trials": 3}, "run")
    assert len(resumed.trials) == 6
    assert "no digest" in caplog.text
    caplog.clear()
    assert not verify(resumed).damage
    assert "--redo mine" in caplog.text


def test_verify_finds_two_versions_in_one_store(tmp_path):
    ledger = Ledger(tmp_path)
    for digest in "ab":
        spec = load_spec(SPEC | {"plugin_digests": {"mine": digest}}).as_json()
        ledger.create(spec)
        ledger.extend(spec, [])
    assert "mixes 2 versions of the code of 'mine'" in str(verify(bregflow.open_run(tmp_path)).damage[0])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "grid")) for name in KINDS]
)
def test_a_redone_store_equals_a_fresh_one(tmp_path, name):
    first, second = (KINDS[name] | {"trials": 2, "solver": solvers} for solvers in (SHORT, LONG))
    before = numbers(run(first, tmp_path / "a"), untimed=False).query("solver == 'auto'")
    with pytest.raises(InputError, match="--redo b"):
        run(second, tmp_path / "a")
    run(second, tmp_path / "a", redo="b")
    redone, fresh = bregflow.open_run(tmp_path / "a"), run(second, tmp_path / "b")
    pd.testing.assert_frame_equal(numbers(redone), numbers(fresh))
    pd.testing.assert_frame_equal(numbers(redone, untimed=False).query("solver == 'auto'"), before)
    assert redone.cells["successes"].tolist() == fresh.cells["successes"].tolist()
    assert redone.trials.index.tolist() == list(range(len(fresh.trials)))
    assert redone.ledger.store.children("blocks") == sorted([*redone.ledger.whole, "zarr.json"])
    assert not verify(redone).damage
    assert merge([tmp_path / "b"], tmp_path / "a")[1] == 0
    pd.testing.assert_frame_equal(numbers(merge([tmp_path / "a"], tmp_path / "c")[0]), numbers(fresh))


def test_a_solver_alone_is_redone_any_number_of_times(tmp_path):
    spec = {"trials": 2, "problem": PROBLEM}
    for limit in (1, 3, 1):
        solver = {"method": "linearized", "max_iterations": limit}
        result = run(spec | {"solver": solver}, tmp_path, redo=["linearized"])
        assert result.trials["iterations"].tolist() == [limit] * 4
    assert xarray.open_zarr(tmp_path, group="summary")["trials"].sum() == 4
    assert estimate(Job(spec | {"solver": solver}, tmp_path, workers=0, redo="linearized")).rows == 4


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_redo_that_dies_at_any_write_leaves_the_old_trials_or_none_of_them(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "_SHORTEST_BLOCK", 0)
    problem = PROBLEM | {"rho": 0.15}
    first, second = ({"trials": 2, "problem": problem, "solver": solvers} for solvers in (SHORT, LONG))
    old, new = numbers(run(first, tmp_path / "start")), numbers(run(second, tmp_path / "fresh"))
    stops = []

    def before(method):
        def stop_or_go(folder, key, *arguments):
            # A node's other keys are no moment of their own, and the lease is not part of the run.
            if (
                stops
                and "/rows/" not in key
                and key.count("/") < 3
                and not key.startswith((".", "summary/", "tables/"))
            ):
                stops[0] -= 1
                if stops[0] < 0:
                    raise Killed
            return method(folder, key, *arguments)

        return stop_or_go

    for name in ("_drafted", "delete"):
        monkeypatch.setattr(Folder, name, before(getattr(Folder, name)))
    states = set()
    for moment in range(100):
        store = shutil.copytree(tmp_path / "start", tmp_path / str(moment))
        stops.append(moment)
        try:
            with Job(second, store, workers=0, redo="b") as job:
                job.plan()
            break
        except Killed:
            pass
        finally:
            stops.clear()
        left = bregflow.open_run(store)
        assert not [found for found in verify(left).damage if "spare" not in found.key]
        states.add(len(left.trials))
        if len(left.trials) == len(old):
            pd.testing.assert_frame_equal(numbers(left), old)
        with Job(second, store, workers=0, redo="b" if len(left.trials) == len(old) else None) as job:
            while job.plan():
                job.compute()
        pd.testing.assert_frame_equal(numbers(bregflow.open_run(store)), new)
    assert states == {4, 2}


def test_what_cannot_be_redone_is_refused(tmp_path):
    with pytest.raises(InputError, match="did you mean 'mine'"):
        run(SPEC, tmp_path, redo="mien")
    with pytest.raises(InputError, match="for sweeps and tables"):
        run({"kind": "signal", "input": "a.wav"}, tmp_path, redo="auto")
