import numpy as np
import pandas as pd
import pytest
import xarray

import bregflow
from bregflow.execution.runs.merging import merge
from bregflow.execution.runs.runner import Job
from bregflow.execution.runs.verification import verify
from bregflow.store.ledger import Ledger
from bregflow_flows.cli import main


def spec(trials, rho, n=32, **keys):
    return {"trials": trials, "problem": {"n": n, "delta": 0.5, "rho": rho}, **keys}


def numbers(run):
    return run.trials.drop(columns="seconds").sort_values(
        ["seed", "n", "k", "trial", "solver"], ignore_index=True
    )


@pytest.fixture
def made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **specs: [bregflow.run(one, name, workers=0) for name, one in specs.items()]


def test_overlapping_runs_join_into_the_run_that_covers_them(made, capsys):
    both = [{"method": "auto"}, {"method": "auto", "label": "again"}]
    *_, whole = made(
        a=spec(2, [0.1, 0.8]), b=spec(3, [0.1, 0.8], solver=both), whole=spec(3, [0.1, 0.8], solver=both)
    )
    for added in (12, 0):
        with pytest.raises(SystemExit, match="0"):
            main(["merge", "a", "b", "-o", "joined"])
        assert f"{added} trials added, 12 in all" in capsys.readouterr().out
    joined = bregflow.open_run("joined")
    pd.testing.assert_frame_equal(numbers(joined), numbers(whole))
    pd.testing.assert_frame_equal(joined.transition, whole.transition)
    assert verify(joined).damage == []
    for row in range(12):
        instance = joined.instance(row)
        np.testing.assert_allclose(instance.A @ instance.x, instance.b, atol=1e-7)
    with Job(whole.spec, "joined", workers=0) as job:
        assert job.plan() == 0


def test_seeds_add_trials_and_sizes_add_an_axis(made):
    runs = made(a=spec(2, 0.1), b=spec(3, 0.1, seed=1), c=spec(1, 0.1, n=40))
    joined, _ = merge(["a", "b", "c"], "joined")
    assert xarray.open_zarr("joined", group="summary")["trials"].values.ravel().tolist() == [5, 1]
    origins = [planned.origin["created"] for planned in joined.ledger.planned.values()]
    assert origins == [next(iter(run.ledger.planned.values())).origin["created"] for run in runs]
    assert bregflow.run(spec(4, 0.1, seed=1), "joined", workers=0).cells["trials"].tolist() == [6, 1]


def test_results_come_before_plans_and_the_rest_stays_planned(made):
    *_, whole = made(b=spec(2, 0.1), whole=spec(5, 0.1))
    with Job(spec(5, 0.1), "a", workers=0) as job:
        job.plan()
    joined, added = merge(["a", "b"], "joined")
    assert (added, joined.progress.planned) == (2, 5)
    pd.testing.assert_frame_equal(numbers(bregflow.run(spec(5, 0.1), "joined", workers=0)), numbers(whole))


def test_a_merge_that_was_cut_short_can_be_repeated(made, monkeypatch):
    made(a=spec(2, 0.1), b=spec(3, 0.1))
    with monkeypatch.context() as patch:
        patch.delattr(Ledger, "extend")
        with pytest.raises(AttributeError):
            merge(["a", "b"], "joined")
    assert merge(["a", "b"], "joined")[0].trials["trial"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("sources", "target", "message"),
    [
        (["a", "b"], "joined", r"success_error is 0.0001 in a and 0.1 in b"),
        (["a", "absent"], "joined", "absent is not a bregflow store"),
        (["a"], "a/joined", "overlaps"),
    ],
)
def test_what_cannot_be_joined_is_refused_and_nothing_is_written(made, tmp_path, sources, target, message):
    made(a=spec(1, 0.1), b=spec(1, 0.1, success_error=0.1))
    with pytest.raises(bregflow.InputError, match=message):
        merge(sources, target)
    assert not (tmp_path / target).exists()


def test_damage_is_not_carried_over(made, tmp_path):
    made(a=spec(1, 0.1))
    next(tmp_path.glob("a/blocks/*/*/b/c.0")).write_bytes(b"")
    with pytest.raises(bregflow.RunError, match="verify"):
        merge(["a"], "joined")


def test_recordings_join_unless_one_name_has_two_contents(made, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for store, name, period in (("a", "one", 5), ("b", "two", 6), ("c", "one", 7)):
        np.save(folder / f"{name}.npy", np.where(np.arange(200) % 7, np.sin(np.arange(200) / period), np.nan))
        made(**{store: {"kind": "signal", "input": "in"}})
        (folder / f"{name}.npy").unlink()
    joined, _ = merge(["a", "b"], "joined")
    assert (joined.cells["file"].tolist(), verify(joined).damage) == (["one.npy", "two.npy"], [])
    with pytest.raises(bregflow.InputError, match=r"differ in one.npy"):
        merge(["c"], "joined")
