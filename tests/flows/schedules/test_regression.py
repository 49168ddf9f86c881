import shutil
from pathlib import Path

import pytest

import bregflow
from bregflow.errors import InputError, RunError
from bregflow.store.objects import Objects
from bregflow_flows.schedules.regression import check_for_drift
from bregflow_flows.schedules.scheduled_run import read_records

RULES = {"cost": "products", "false_alarm": 0.01, "min_shift": 0.005, "min_ratio": 1.1}
PROBLEM = {"n": 32, "delta": 0.5, "rho": [0.1, 0.2, 0.3, 0.6]}


def spec(seed=0, **solver):
    return {"seed": seed, "trials": 10, "problem": PROBLEM, "solver": {"label": "mine", **solver}}


def check(scheduled, source, baseline=None):
    return check_for_drift(scheduled, source, "runs", baseline, RULES)


def checks_of(findings):
    (record,) = read_records(Objects(findings.stores[-1]))
    return record["status"], {row["measure"]: row for row in record["checks"]}


def test_the_first_night_makes_the_baseline_and_later_ones_rerun_its_spec(night):
    assert "Made the baseline" in check(night(1), spec()).headline
    check(night(2), None)
    findings = check(night(2), None)
    assert not findings.failed
    assert findings.stores == ["runs/baseline.zarr", "runs/2030-01-02T020000Z.zarr"]
    status, checks = checks_of(findings)
    assert status == "completed"
    assert (checks["transition"]["change"], checks["transition"]["pairs"]) == (0, 40)


def test_the_stores_may_be_at_a_url(night, tmp_path):
    folder = f"memory://{tmp_path.name}"
    for day in (1, 2):
        findings = check_for_drift(night(day), spec(), f"{folder}/", None, RULES)
    assert findings.stores == [f"{folder}/baseline.zarr", f"{folder}/2030-01-02T020000Z.zarr"]
    assert checks_of(findings)[0] == "completed"


def test_other_instances_alone_are_no_alarm(night):
    check(night(1), spec())
    findings = check(night(2), spec(seed=1))
    assert not findings.failed
    assert checks_of(findings)[1]["products"]["change"] != 1


def test_a_solver_that_gives_up_early_fails_on_its_transition(night):
    check(night(1), spec())
    findings = check(night(2), spec(method="linearized", max_iterations=5))
    status, checks = checks_of(findings)
    assert findings.failed
    assert status == "moved"
    assert checks["transition"]["moved"]
    assert checks["transition"]["change"] < -0.1


def test_a_solver_that_works_harder_for_the_same_answers_fails_on_its_cost(night):
    easy = {"problem": PROBLEM | {"rho": [0.06, 0.12]}}
    bregflow.run(spec(method="lbfgs", tol=1e-6) | easy, "good.zarr", workers=0)
    findings = check(night(1), spec(method="linearized", tol=1e-6) | easy, "good.zarr")
    _, checks = checks_of(findings)
    assert not checks["transition"]["moved"]
    assert checks["products"]["change"] > 1.1
    assert "the products of mine" in findings.headline


def test_a_baseline_that_was_cut_short_is_finished_first(night):
    def failing(*_):
        raise RunError("no workers")

    with pytest.raises(RunError):
        check(night(1, failing), spec())
    assert "Made the baseline" in check(night(2), spec()).headline


def test_a_misnamed_baseline_is_no_first_night(night, tmp_path):
    with pytest.raises(InputError, match="not a bregflow store"):
        check(night(1), spec(), "basline.zarr")
    assert not list(tmp_path.rglob("*.zarr"))


def test_a_baseline_of_the_first_release_is_rerun_with_its_methods_refined(night):
    shutil.unpack_archive(Path(__file__).parents[2] / "store/format1/named.zip")
    findings = check(night(1), None, "run.zarr")
    (solver,) = bregflow.open_run(findings.stores[-1]).spec.as_json()["solver"]
    assert (solver["method"], solver["refine"]) == ("bb", True)


def test_the_stores_cannot_be_inside_a_run(night, tmp_path):
    bregflow.run(spec() | {"trials": 1}, "runs", workers=0)
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="inside the run"):
        check(night(1), spec())
    assert set(tmp_path.rglob("*")) == before


def test_comparing_nothing_is_no_pass(night):
    check(night(1), spec())
    with pytest.raises(InputError, match="shares no solver and cell"):
        check(night(2), spec() | {"solver": {"label": "renamed"}})
