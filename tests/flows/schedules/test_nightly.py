import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import bregflow
from bregflow.errors import InputError, RunError
from bregflow.execution.runs.runner import Job
from bregflow.store.objects import Objects
from bregflow_flows.schedules import nightly
from bregflow_flows.schedules.nightly import add_trials
from bregflow_flows.schedules.scheduled_run import read_records

SPEC = {"trials": 6, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.25, 0.4, 0.55, 0.7]}}
STORE = "nightly.zarr"


def trials_per_cell(by="k"):
    trials = bregflow.open_run(STORE).trials
    assert not trials.duplicated([by, "trial"]).any()
    return set(trials.groupby(by).size())


def test_nights_add_up_to_one_long_run_and_narrow_the_band(night):
    for day, trials in enumerate([None, 34], 1):
        findings = add_trials(night(day), SPEC, STORE, trials)
    first, second = read_records(Objects(STORE))
    assert (first["trials"], second["trials"], second["rows"]) == (6, 40, 200)
    assert second["band"] < 0.7 * first["band"]
    assert "40 trials a cell" in findings.headline
    at_once = bregflow.run(SPEC | {"trials": 40}, "once.zarr", workers=0)
    pd.testing.assert_frame_equal(bregflow.open_run(STORE).transition, at_once.transition)


@pytest.mark.parametrize(
    "spec",
    [
        {"judge": "proof", "search": "nested", "problem": {"n": 32, "delta": 0.5}},
        {"kind": "noise", "problem": {"n": 32, "delta": 0.5, "rho": 0.1, "snr_db": 30}},
    ],
)
def test_other_sweeps_grow_too(night, spec):
    for day in (1, 2):
        add_trials(night(day), spec, STORE, 3)
    assert trials_per_cell(by="m") == {6}


def test_a_store_made_by_hand_is_extended(night):
    bregflow.run(SPEC | {"trials": 9}, STORE, workers=0)
    add_trials(night(1), SPEC, STORE, 2)
    assert trials_per_cell() == {11}


def test_a_night_run_again_adds_nothing_even_after_later_nights(night):
    for day in (1, 1, 2):
        add_trials(night(day), SPEC, STORE, None)
    records = read_records(Objects(STORE))
    assert "already" in add_trials(night(1), SPEC, STORE, None).headline
    assert trials_per_cell() == {12}
    assert read_records(Objects(STORE)) == records


@pytest.mark.parametrize("stages", [(), ("plan",), ("plan", "compute")])
def test_a_retry_finishes_a_night_wherever_it_failed(night, stages):
    def failing(spec, store):
        with Job(spec, store, workers=0) as job:
            for stage in stages:
                getattr(job, stage)()
        raise RunError("lost s3://user:hunter2@host")

    with pytest.raises(RunError):
        add_trials(night(1, failing), SPEC, STORE, None)
    (record,) = read_records(Objects(STORE))
    assert record["status"] == "failed"
    assert "hunter2" not in record["message"]
    add_trials(night(1), SPEC, STORE, None)
    assert trials_per_cell() == {6}
    assert [record["status"] for record in read_records(Objects(STORE))] == ["completed"]


@pytest.mark.parametrize("lease_holds", [True, False])
def test_overlapping_runs_add_each_night_once(night, monkeypatch, lease_holds):
    if not lease_holds:
        monkeypatch.setattr(nightly, "Lease", contextlib.nullcontext)
    days = [1, 1, 2, 2]
    together = threading.Barrier(len(days))

    def run(day):
        together.wait()
        add_trials(night(day), SPEC, STORE, 2)

    with ThreadPoolExecutor(len(days)) as pool:
        list(pool.map(run, days))
    assert trials_per_cell() == {4}
    assert [record["trials"] for record in read_records(Objects(STORE))] == [2, 4]


def test_a_damaged_record_does_not_stop_later_nights(night, tmp_path):
    add_trials(night(1), SPEC, STORE, 2)
    (tmp_path / STORE / "scheduled/000000/zarr.json").write_text("{")
    add_trials(night(2), SPEC, STORE, 2)
    assert trials_per_cell() == {4}


def test_a_spec_that_conflicts_with_the_store_claims_nothing(night):
    add_trials(night(1), SPEC, STORE, 2)
    with pytest.raises(InputError, match="conflicts"):
        add_trials(night(2), SPEC | {"success_error": 0.5}, STORE, 2)
    assert len(read_records(Objects(STORE))) == 1
