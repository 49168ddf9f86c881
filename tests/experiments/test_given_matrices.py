import re
import shutil

import numpy as np
import pytest
import scipy.sparse

import bregflow
from bregflow.execution.runs.merging import merge
from bregflow.execution.runs.verification import verify
from bregflow.operators import PartialDCT

A = np.random.default_rng(0).standard_normal((30, 40))
PROBLEM = {"matrix": A, "m": [4, 28], "k": 3}
SPEC = """
trials = 2
judge = "proof"
store_certificates = true
problem = { matrix = "in/A.npy", m = [4, 28], k = 3 }
"""


def test_a_file_is_stored_once_and_the_run_replays_and_grows_without_it(tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/A.npy", A)
    (tmp_path / "spec.toml").write_text(SPEC)
    bregflow.run(tmp_path / "spec.toml", tmp_path / "first.zarr", workers=0)
    shutil.rmtree(tmp_path / "in")
    run, _ = merge([tmp_path / "first.zarr"], tmp_path / "a.zarr")
    assert run.cells[["matrix", "n", "successes"]].to_numpy().tolist() == [["A.npy", 40, 0], ["A.npy", 40, 2]]
    assert len(list((tmp_path / "a.zarr/matrices").rglob("0/0"))) == 1
    taken = [[A.tolist().index(row) for row in run.instance(number).A.tolist()] for number in (2, 3)]
    assert len(set(taken[0])) == 28
    assert taken[0] != taken[1]
    assert run.replay(3)[1]["success"]
    assert (verify(run).certificates, verify(run).damage) == (4, [])
    more = run.spec.model_copy(update={"trials": 3})
    assert len(bregflow.run(more, tmp_path / "b.zarr", workers=0).trials) == 6


def test_another_matrix_is_refused_and_a_damaged_copy_is_found_and_mended(tmp_path):
    spec = {"trials": 1, "problem": PROBLEM}
    bregflow.run(spec, tmp_path, workers=0)
    with pytest.raises(bregflow.InputError, match="the matrix '<array>' is"):
        bregflow.run(spec | {"problem": PROBLEM | {"matrix": 2 * A}}, tmp_path, workers=0)
    next((tmp_path / "matrices").rglob("0/0")).unlink()
    assert len(verify(bregflow.open_run(tmp_path)).damage) == 1
    same = PROBLEM | {"matrix": scipy.sparse.csr_array(A)}
    assert not verify(bregflow.run(spec | {"problem": same}, tmp_path, workers=0)).damage


def test_a_search_stays_within_the_rows_and_an_ensemble_can_stand_beside_them(tmp_path):
    problem = {"matrix": [PartialDCT(40, range(30)), "gaussian"], "k": 3}
    run = bregflow.run(
        {"search": "adaptive", "budget": 8, "judge": "proof", "problem": problem}, tmp_path, workers=0
    )
    assert run.cells.groupby("matrix")["m"].max().to_dict() == {"<array>": 30, "gaussian": 40}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"m": 31}, "problem.m: m = 31 is more than the 30 rows of <array>"),
        ({"n": 30}, "has 40 columns, but n = 30; is it transposed?"),
        ({"matrix": A * 1j}, 'needs domain = "complex"'),
        ({"matrix": A[0]}, "the shape (40,)"),
        ({"matrix": 0 * A}, "all zeros"),
        ({"matrix": np.where(A[2, 4] == A, np.nan, A)}, "no finite number in row 3, column 5"),
        ({"matrix": "absent.npy"}, "cannot read"),
        ({"matrix": "A.pickle"}, "or is a file such as A.npy"),
        ({"matrix": ["one/A.npy", "two/A.npy"]}, "two matrices are called A.npy"),
        ({"matrix": "<array>"}, "give the array itself"),
    ],
)
def test_an_unfit_matrix_is_refused_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(bregflow.InputError, match=re.escape(message)):
        bregflow.run({"problem": PROBLEM | change}, tmp_path / "a.zarr", workers=0)
    assert not list(tmp_path.iterdir())
