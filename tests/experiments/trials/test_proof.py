import numpy as np
import pytest

import bregflow
from bregflow.execution.runs.verification import verify
from bregflow.experiments.trials import certificates, proof
from bregflow.instances.matrices import MATRICES
from bregflow.store.blocks import read_rows

DOMAINS = ["signed", "nonnegative", "complex"]
PROOF = {"judge": "proof", "store_certificates": True}


def stored_rows(run):
    return [row for written in run.ledger.whole.values() for row in read_rows(run.ledger.store, written)]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    problem = {"n": 32, "delta": 0.5, "rho": [0.2, 0.5, 0.8], "domain": DOMAINS, "matrix": list(MATRICES)}
    return bregflow.run(
        PROOF | {"trials": 2, "problem": problem}, tmp_path_factory.mktemp("proof"), workers=0
    )


def test_a_proof_judges_the_same_instances_as_the_solver_and_agrees(tmp_path):
    spec = {"trials": 8, "problem": {"n": 40, "delta": 0.5, "rho": [0.3, 0.45, 0.6], "domain": DOMAINS}}
    solved = bregflow.run(spec, tmp_path / "solver", workers=0).trials
    run = bregflow.run(spec | {"judge": "proof"}, tmp_path / "proof", workers=0)
    assert run.trials[["checksum", "success"]].equals(solved[["checksum", "success"]])
    assert 0.2 < solved["success"].mean() < 0.8
    assert set(run.cells["solver"]) == {"proof"}
    assert (run.cells["successes"] + run.cells["failures"] == 8).all()
    assert verify(run).certificates == 0
    assert run.instance(0).x is None
    assert run.replay(5)[1]["success"] == solved["success"][5]


def test_verify_rechecks_the_certificates_of_every_ensemble_and_domain(mixed):
    findings = verify(mixed)
    assert not findings.damage
    assert findings.certificates == (mixed.trials["status"] == "proved").sum() > 130


def test_a_spoilt_certificate_or_a_changed_verdict_does_not_hold(mixed):
    for row in stored_rows(mixed)[::3]:
        if row["status"] == "proved":
            name = proof.SUCCESS if row["success"] else proof.FAILURE
            nudged = row[name] + 1e-7 * np.cos(np.arange(len(row[name])))
            spoilt = [{name: vector} for vector in (-row[name], 0 * row[name], nudged, row[name][:0])]
            for change in [*spoilt, {"success": not row["success"]}]:
                assert mixed.kind.recheck(mixed.spec, row | change) is False


def test_the_checker_takes_no_tie_and_no_dependent_columns():
    A, one = np.array([[1.0, 1, 0], [0, 0, 1]]), np.ones(2)
    assert not certificates.proves_success(A, np.array([0]), one[:1], np.array([1.0, 0]), False)
    assert not certificates.proves_success(A, np.array([0, 1]), one, np.array([1.0, 0]), False)
    assert not certificates.proves_failure(A, np.array([0]), one[:1], np.array([-1.0, 1, 0]), False)
    A, h = np.array([[1.0, -2]]), np.array([-2.0, -1])
    assert certificates.proves_failure(A, np.array([0]), one[:1], h, False)
    assert not certificates.proves_failure(A, np.array([0]), one[:1], h, True)


def test_ties_are_undecided_and_widen_the_intervals(tmp_path):
    problem = {"n": 16, "matrix": "hadamard", "delta": 0.5, "rho": [0.125, 0.25, 0.375, 0.5, 0.75]}
    run = bregflow.run(PROOF | {"trials": 20, "problem": problem}, tmp_path, workers=0)
    cells, fit = run.cells, run.transition.iloc[0]
    assert run.progress.problems == {"undecided": cells["undecided"].sum()}
    assert fit["unresolved"] == cells["undecided"].sum() > 10
    assert (cells["upper"] >= (cells["successes"] + cells["undecided"]) / 20).all()
    assert fit["upper"] - fit["rho50"] > 2 * (fit["rho50"] - fit["lower"])
    assert not verify(run).damage


@pytest.mark.slow
def test_hardly_any_trial_of_a_gaussian_grid_is_undecided(tmp_path):
    axis = {"start": 0.05, "stop": 0.95, "count": 10}
    problem = {"n": 200, "delta": axis, "rho": axis, "domain": DOMAINS}
    run = bregflow.run(PROOF | {"problem": problem}, tmp_path)
    assert run.cells["undecided"].sum() < 0.001 * run.cells["trials"].sum()
    assert not verify(run).damage


STRUCTURED = {
    "block": {"structure": "block", "block_size": 4, "domain": DOMAINS},
    "piecewise": {"structure": "piecewise"},
}


@pytest.mark.parametrize("structure", STRUCTURED)
@pytest.mark.parametrize("search", ["grid", "nested"])
def test_proofs_for_a_structure_agree_with_the_solver_and_are_rechecked(tmp_path, structure, search):
    problem = STRUCTURED[structure] | {"n": 48, "delta": 0.5}
    problem |= {"rho": [0.3, 0.45, 0.65]} if search == "grid" else {}
    spec = {"trials": 4, "search": search, "problem": problem}
    solved = bregflow.run(spec, tmp_path / "solver", workers=0).trials
    run = bregflow.run(spec | PROOF, tmp_path / "proof", workers=0)
    assert run.trials[["checksum", "k", "success"]].equals(solved[["checksum", "k", "success"]])
    assert solved["success"].nunique() == 2 or solved["k"].nunique() > 1
    findings = verify(run)
    assert not findings.damage
    assert findings.certificates == len(solved)
    assert run.replay(1)[1]["success"] == solved["success"][1]
    for row in stored_rows(run):
        for name in proof.SUCCESS, proof.FAILURE:
            if len(vector := row.get(name, ())):
                for spoilt in -vector, vector + 1e-7 * np.cos(np.arange(len(vector))):
                    assert run.kind.recheck(run.spec, row | {name: spoilt}) is False


@pytest.mark.parametrize("structure", STRUCTURED)
def test_proofs_for_a_structure_hold_on_every_ensemble_and_at_the_corners(tmp_path, structure):
    problem = {"n": 16, "delta": [0.25, 0.75, 1.0], "rho": [0.3, 1.0], "matrix": list(MATRICES)}
    spec = {"trials": 1, "problem": STRUCTURED[structure] | problem}
    run = bregflow.run(spec | PROOF, tmp_path, workers=0)
    findings, trials = verify(run), run.trials
    assert not findings.damage
    assert findings.certificates == (trials["status"] == "proved").sum() > 0.7 * len(trials)
    assert (trials.query("matrix == 'gaussian'")["status"] == "proved").all()


def test_the_checker_measures_blocks_by_their_length():
    A, support, values = np.array([[1.0, 0, 0.8, 0.8], [0, 1, 0, 0]]), np.arange(2), np.array([1.0, 0])
    assert not certificates.proves_success(A, support, values, values, False, 2)
    assert certificates.proves_success(A * [1, 1, 0.8, 0.8], support, values, values, False, 2)
    assert certificates.proves_failure(A, support, values, np.array([-1.6, 0, 1, 1]), False, 2)
    assert not certificates.proves_failure(A, support, values, np.array([-1.6, 0, 1, 1]), False, 2, 1)


def test_a_structure_without_proofs_or_too_large_for_them_is_refused(tmp_path):
    for problem, cause in (
        ({"structure": "low_rank", "shape": [5, 5]}, "proofs are for"),
        ({"structure": "piecewise", "n": 1 << 16, "matrix": "dct"}, "write the matrix out"),
    ):
        with pytest.raises(bregflow.InputError, match=cause):
            bregflow.run({"judge": "proof", "problem": problem | {"delta": 0.5, "rho": 0.2}}, tmp_path)


@pytest.mark.parametrize("structure", ["sparse", "piecewise"])
def test_proofs_on_the_users_own_matrix_need_no_n(tmp_path, structure):
    matrix = np.random.default_rng(0).random((30, 40))
    problem = {"structure": structure, "matrix": matrix, "k": 4, "m": [8, 28]}
    run = bregflow.run(PROOF | {"trials": 3, "problem": problem}, tmp_path, workers=0)
    assert list(run.cells["successes"]) == [0, 3]
    assert verify(run).certificates == 6
