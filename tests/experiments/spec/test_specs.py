import re
from pathlib import Path

import numpy as np
import pytest

from bregflow import InputError
from bregflow.experiments.spec.changes import differences
from bregflow.experiments.spec.loading import load_spec

PROBLEM = {"n": 40, "delta": 0.5, "rho": [0.1, 0.2]}


def spec(problem=None, **keys):
    return load_spec({"problem": PROBLEM | (problem or {}), **keys})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trails": 3}, "trails: unknown key; did you mean 'trials'?"),
        ({"kind": "phaze"}, "kind: 'phaze' is not known; did you mean 'phase'?"),
        ({"trials": 0}, "trials: should be greater than or equal to 1, not 0"),
        ({"trials": True}, "trials: should be a valid integer"),
        (
            {"problem": {"matrix": "gausian"}},
            "problem.matrix: 'gausian' is not known; did you mean 'gaussian'?",
        ),
        ({"problem": {"delta": [0.5, 1.5]}}, "problem.delta[2]: should be less than or equal to 1"),
        ({"problem": {"delta": float("nan")}}, "problem.delta: should be"),
        ({"problem": {"rho": []}}, "problem.rho: is an empty list"),
        (
            {"problem": {"rho": {"start": 0.1, "stop": 1, "cout": 3}}},
            "problem.rho.cout: unknown key; did you",
        ),
        ({"problem": {"rho": {"start": 0.1, "stop": 1}}}, "problem.rho.count: is required"),
        (
            {"problem": {"matrix": "hadamard"}},
            "problem.n: 40 is not a power of two, as hadamard needs; try 32",
        ),
        ({"problem": {"n": range(2, 1000), "rho": np.linspace(0.1, 1, 500)}}, "499,000 cells"),
        (
            {"solver": [{}, {"method": "lbgfs"}]},
            "solver[2].method: 'lbgfs' is not known; did you mean 'lbfgs'?",
        ),
        ({"solver": [{"alpah": 1}]}, "solver[1].alpah: unknown key; did you mean 'alpha'?"),
        ({"solver": [{"tol": "small"}]}, "solver[1]: tol"),
        ({"solver": [{"label": "a"}, {"label": "a"}]}, "2 solvers have the label 'a'"),
        ({"solver": "lbfgs"}, "solver: should be a valid list"),
        ({"problem": {"Trials": 3}}, "problem.Trials: belongs at the top, before the first table"),
        ({"solver": [{"seed": 3}]}, "solver[1].seed: belongs at the top"),
        ({"delta": 0.5}, "delta: belongs in the table `problem`"),
        ({"method": "lbfgs"}, "method: belongs in the table `solver`"),
        ({"problem": {"snr_db": 9}}, 'problem.snr_db: is a key of kind = "noise", not "phase"'),
        (
            {"problem": {"scale": 2}},
            'problem.scale: is a key of kind = "table", not "phase" (valid here: matrix',
        ),
        ({"problem": {"rho": {"start": 0.1, "stop": 1, "step": 0.1}}}, "rho.step: a range takes `count`"),
        ({"problem": {"rho": {"start": 0.1, "stop": 1, "count": 1}}}, "cannot be both 0.1 and 1.0"),
        ({"problem": {"rho": None}}, "problem.rho: is required"),
        ({"judge": "proof", "solver": {"method": "lbfgs"}}, 'solver: judge = "proof" runs no solver'),
        ({"store_certificates": True}, 'store_certificates: needs judge = "proof"'),
        ({"budget": 100}, 'budget: applies only to search = "adaptive"'),
        ({"kind": "noise"}, "problem.snr_db: is required"),
        ({"kind": "noise", "judge": "proof", "problem": {"snr_db": 9}}, "judge: 'proof' is not known"),
    ],
)
def test_a_mistake_is_reported_with_its_place(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        spec(**keys)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_may_have_any_encoding_line_ending_and_letter_case(tmp_path, encoding):
    text = 'Kind = "Phase"\r\n[Problem]\r\nN = 40\r\nmatrix = "DCT"\r\ndelta = 0.5\r\nrho = [0.1, 0.2]\r\n'
    (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
    assert load_spec(tmp_path / "spec.toml") == spec({"matrix": "dct"})


def test_broken_toml_is_reported_with_its_line(tmp_path):
    (tmp_path / "spec.toml").write_text("seed = 1\ntrials = = 2\n")
    with pytest.raises(InputError, match="line 2"):
        load_spec(tmp_path / "spec.toml")


def test_a_pasted_character_that_only_looks_right_is_spelled_out(tmp_path):
    (tmp_path / "a.toml").write_text("seed = 1\ntrials =\xa03\n", encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(r"the line is 'trials =\xa03'")):
        load_spec(tmp_path / "a.toml")


def test_a_stored_spec_reads_back_the_same():
    solvers = [{"method": "bregman", "mu": [1, 2]}, {"method": "bregman"}]
    original = spec({"rho": {"start": 0.05, "stop": 0.25, "count": 5}}, solver=solvers)
    assert load_spec(original.as_json()) == original
    assert original.problem.rho == [0.05, 0.1, 0.15, 0.2, 0.25]
    assert [entry.label for entry in original.solver] == ["bregman", "bregman-2"]


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"trials": 99}, None),
        ({"problem": {"rho": 0.7, "n": [40, 80]}}, None),
        ({"solver": [{}, {"method": "lbfgs"}]}, None),
        ({"seed": 1}, "seed is 0 in the store and 1 in the spec"),
        ({"success_error": 0.1}, "success_error"),
        ({"problem": {"n": 80}}, "problem.n is [40] in the store and [80] in the spec"),
        ({"problem": {"matrix": "dct"}}, "problem.matrix"),
        ({"solver": [{"method": "lbfgs"}]}, "solver is"),
        ({"solver": [{"tol": 0.01}]}, "solver 'auto'"),
    ],
)
def test_a_spec_may_add_to_a_store_but_not_contradict_it(keys, place):
    found = list(differences(spec(**keys), [spec()]))
    assert len(found) == (place is not None)
    assert all(place in difference for difference in found)


@pytest.mark.parametrize("name", ["proof", "nested", "adaptive", "noise", "compare"])
def test_an_example_reads_back_the_same(name):
    example = load_spec(Path(__file__).parents[3] / "examples" / f"{name}.toml")
    assert load_spec(example.as_json()) == example


def test_the_example_has_two_thousand_instances():
    example = load_spec(Path(__file__).parents[3] / "examples" / "phase.toml")
    assert example.trials * len(list(example.problem.points())) >= 2000
