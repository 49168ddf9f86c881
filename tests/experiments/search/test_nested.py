import numpy as np
import pytest
import xarray

import bregflow
from bregflow.execution.runs.verification import verify
from bregflow.experiments.search import nested
from bregflow.experiments.trials import rows

PROBLEM = {"n": 40, "delta": 0.5, "domain": ["signed", "nonnegative", "complex"]}
SPEC = {"judge": "proof", "search": "nested", "store_certificates": True, "trials": 6, "problem": PROBLEM}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return bregflow.run(SPEC, tmp_path_factory.mktemp("nested"), workers=0)


def test_each_instance_has_a_certificate_on_both_sides_of_its_critical_k(run):
    assert (run.trials["k_failed"] == run.trials["k"] + 1).all()
    findings = verify(run)
    assert (findings.certificates, findings.damage) == (18, [])
    row = run.ledger.row(0)[0]
    assert run.kind.recheck(run.spec, row | {"failure_certificate": np.zeros(0)}) is False
    assert run.kind.recheck(run.spec, row | {"k": row["k"] + 1}) is False


def test_the_curve_at_every_k_counts_each_instance_once(run):
    for domain, cells in run.cells.groupby("domain"):
        critical = run.trials.loc[run.trials["domain"] == domain, "k"].to_numpy()
        assert cells["k"].tolist() == list(range(1, 21))
        assert cells["successes"].tolist() == [(critical >= k).sum() for k in range(1, 21)]
        assert (cells["successes"] + cells["failures"] == 6).all()
    assert run.transition[["trials", "unresolved"]].to_numpy().tolist() == [[6, 0]] * 3
    summary = xarray.open_zarr(run.ledger.store.location, group="summary")
    cell = run.cells.query("domain == 'signed' and k == 8").iloc[0]
    assert summary["probability"].sel(domain="signed", rho=0.4).values.item() == cell["probability"]


def test_a_solver_finds_the_same_critical_k(run, tmp_path):
    spec = {"search": "nested", "trials": 6, "problem": PROBLEM | {"rho": [0.2, 0.4]}}
    solved = bregflow.run(spec, tmp_path, workers=0)
    assert solved.trials[["checksum", "k"]].equals(run.trials[["checksum", "k"]])
    instance = solved.instance(0)
    assert np.count_nonzero(instance.x0) == solved.trials["k"][0]
    np.testing.assert_allclose(instance.x, instance.x0, atol=1e-7)
    for each in (run, solved):
        stored, again = each.replay(13)
        assert (again["k"], again["k_failed"]) == (stored["k"], stored["k_failed"])


@pytest.mark.parametrize("guess", [1, 9, 30])
def test_bisection_finds_any_step_and_stops_at_an_error(guess):
    for step in range(31):
        found = nested.bisect(lambda k, s=step: rows.unanswered("converged") | {"success": k <= s}, 30, guess)
        assert (found["k"], found["k_failed"], found["success"]) == (step, step + 1, step > 0)
    found = nested.bisect(lambda k: rows.unanswered("error", "no"), 30, guess)
    assert (found["k"], found["k_failed"], found["status"], found["message"]) == (0, 31, "error", "no")


def test_ties_leave_an_undecided_stretch(tmp_path):
    problem = {"n": 16, "delta": [1 / 16, 0.5, 1.0], "matrix": "hadamard"}
    run = bregflow.run(SPEC | {"problem": problem}, tmp_path, workers=0)
    assert run.cells["undecided"].sum() == (run.trials["k_failed"] - run.trials["k"] - 1).sum() > 0
    assert (run.cells[["successes", "failures", "undecided"]].sum(axis=1) == 6).all()
    assert run.transition["note"].str[:13].tolist() == ["no trial was ", "", "never crosses"]
    assert not verify(run).damage


def test_the_width_shrinks_as_the_root_of_n(tmp_path):
    spec = {"judge": "proof", "search": "nested", "trials": 80, "problem": {"n": [31, 125], "delta": 0.5}}
    run = bregflow.run(spec, tmp_path, workers=0)
    scaling = run.table("scaling")
    assert scaling[["delta", "n"]].to_numpy().tolist() == [[0.5, 31], [0.5, 125]]
    np.testing.assert_allclose(scaling["offset"], run.transition["rho50"] - run.transition["theory"])
    assert scaling["width_exponent_lower"][0] < -0.5 < scaling["width_exponent_upper"][0] < 0
