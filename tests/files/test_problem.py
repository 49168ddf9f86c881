import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile
import zarr
from numpy.testing import assert_array_equal
from scipy import sparse

from bregflow.errors import InputError
from bregflow.files import ReadOptions
from bregflow.files.problem import read_system

A = np.random.default_rng(1).normal(size=(4, 6))
B = np.array([0.5, -0.25, 0.125, 0.75])


@pytest.fixture
def archive(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "problem.npz", **arrays)
        return tmp_path / "problem.npz"

    return save


def check(system, b=B):
    assert_array_equal(system.A.toarray() if sparse.issparse(system.A) else system.A, A)
    assert_array_equal(system.b, b)


@pytest.mark.parametrize(
    ("arrays", "variables"),
    [
        ({"A": A, "b": B, "b_noise": 2 * B, "D": A.T}, ()),
        ({"a": A, "B": B[None], "x0": A[0]}, ()),
        ({"Phi": A, "y": B, "x0": A[0], "k": 2}, ()),
        ({"A": A, "b": 2 * B, "noisy": B}, ("noisy",)),
        ({"A": 2 * A, "Phi": A, "b": B}, ("Phi",)),
        ({"P": A, "Q": 2 * A, "u": B, "v": 2 * B}, ("b=u", "A=P")),
        ({"P": A, "Q": 2 * A, "u": B, "v": 2 * B}, ("P,u",)),
    ],
)
def test_a_and_b_are_found_by_name_by_shape_or_as_told(archive, arrays, variables):
    check(read_system(archive(**arrays), variables=variables))


@pytest.mark.parametrize(
    ("arrays", "variables", "cause"),
    [
        ({"P": A, "Q": A, "b": B}, (), r"P \(4 × 6\), Q \(4 × 6\); choose with --variable A=NAME"),
        ({"A": A, "u": B, "v": B}, (), r"u \(4\), v \(4\); choose with --variable b=NAME"),
        ({"A": A, "b": B}, ("b=z",), "no numeric variable 'z'"),
        ({"A": A, "b": B}, ("x=b",), "A=NAME and b=NAME"),
        ({"A": A.T, "b": B}, (), "is A transposed"),
        ({"A": A}, (), "second file"),
    ],
)
def test_what_cannot_be_told_apart_is_listed(archive, arrays, variables, cause):
    with pytest.raises(InputError, match=cause):
        read_system(archive(**arrays), variables=variables)


SAVERS = {
    "A.npy": np.save,
    "sparse.npz": lambda path, array: sparse.save_npz(path, sparse.csr_array(np.atleast_2d(array))),
    "A.mtx": lambda path, array: scipy.io.mmwrite(path, sparse.coo_array(np.atleast_2d(array))),
    "A.zarr": lambda path, array: zarr.create_array(path, data=array),
    "A.txt": lambda path, array: np.savetxt(path, array, header="saved by a script"),
    "pandas.csv": lambda path, array: pd.DataFrame(array).to_csv(path),
    "german.csv": lambda path, array: (
        pd.DataFrame(array).add_prefix("c").to_csv(path, sep=";", decimal=",", index=False)
    ),
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_and_b_may_have_a_file_each(tmp_path, name):
    SAVERS[name](tmp_path / name, A)
    SAVERS[name](tmp_path / f"b{name}", B)
    check(read_system(tmp_path / name, tmp_path / f"b{name}"))


def test_the_column_numbers_that_pandas_writes_are_not_a_row(tmp_path):
    pd.DataFrame(A).to_csv(tmp_path / "A.csv", index=False)
    pd.DataFrame(B).to_csv(tmp_path / "b.csv", index=False)
    check(read_system(tmp_path / "A.csv", tmp_path / "b.csv"))


def test_measurements_may_be_sound_or_a_timed_table(archive, table, tmp_path):
    soundfile.write(tmp_path / "b.wav", B, 8000, "PCM_16")
    check(read_system(archive(A=A), tmp_path / "b.wav"))
    check(read_system(archive(A=A), table("time,v\n" + "".join(f"{t},{v}\n" for t, v in enumerate(B)))))


def test_one_table_holds_both_if_a_column_is_b(table):
    rows = "".join(",".join(map(str, row)) + "\n" for row in np.c_[B, A])
    check(read_system(table("b,p,q,r,s,t,u\n" + rows)))
    check(read_system(table(rows), options=ReadOptions(column=("1",))))
    with pytest.raises(InputError, match="--column one of: 1, 2"):
        read_system(table(rows))


def test_right_hand_sides_may_be_rows_and_be_picked(archive):
    many = np.outer([1, 2, 3], B)
    check(read_system(archive(A=A, b=many)), many.T)
    check(read_system(archive(A=A, b=many), options=ReadOptions(column=("2",))), 2 * B)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1\n2\nNA\n4\n", "line 3, column 1: the value is 'NA'"), ("1\n2\n\n4\n", "line 3 is empty")],
)
def test_a_missing_measurement_is_named_by_its_line(archive, table, text, cause):
    with pytest.raises(InputError, match=cause):
        read_system(archive(A=A), table(text))
