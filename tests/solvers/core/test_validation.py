"""Input that is accepted, and the errors for input that is not."""

import numpy as np
import pandas as pd
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bregflow
from bregflow import InputError, operators

A = np.array([[1, 1, 2], [1, 0, -2]])
B = np.array([4, 3])
X = [3.5, 0, 0.25]


def spoiled(value):
    matrix = A.astype(float)
    matrix[1, 2] = value
    return matrix


@pytest.mark.parametrize(
    ("matrix", "b", "dtype"),
    [
        (A, B, "float64"),
        (A.tolist(), B.tolist(), "float64"),
        (A, B[:, None], "float64"),
        (A.astype(">f8"), B.astype(np.uint8), "float64"),
        (sparse.dok_array(A), sparse.csr_array(B[:, None]), "float64"),
        (np.repeat(A, 2, axis=1).astype(float)[:, ::2], B, "float64"),
        (A.astype("f"), B.astype("f"), "float32"),
        (A.astype("f"), B, "float32"),
        (A.astype("f"), B.astype(float), "float64"),
        (operators.as_operator(A), B.astype("f"), "float32"),
        (A.astype("F"), B.astype("f"), "complex64"),
        (1e38 * np.array([[1, 1, 2], [0.5, 0, -1]], "f"), [4e38, 1.5e38], "float64"),
    ],
)
def test_any_numeric_form_gives_the_same_vector(matrix, b, dtype):
    x = bregflow.solve(matrix, b).x
    assert (x.dtype, x.shape) == (dtype, (3,))
    np.testing.assert_allclose(x, X, atol=1e-4)


def test_an_unsorted_sparse_matrix_with_duplicates_is_left_as_it_was():
    matrix = sparse.csr_array(([2.0, 1, 0.5, 0.5, -2, 1], [2, 0, 1, 1, 2, 0], [0, 4, 6]))
    np.testing.assert_allclose(bregflow.solve(matrix, B).x, X, atol=1e-8)
    assert matrix.indices.tolist() == [2, 0, 1, 1, 2, 0]


@pytest.mark.parametrize(
    ("matrix", "b", "message"),
    [
        (spoiled(np.nan), B, r"A\[1, 2\] is NaN"),
        (spoiled(-np.inf).astype("f"), B, r"A\[1, 2\] is infinite"),
        (sparse.csc_array(spoiled(np.nan)), B, r"A\[1, 2\] is NaN"),
        (aslinearoperator(spoiled(np.nan)), B, "returns NaN"),
        (LinearOperator(A.shape, lambda x: A @ x), B, "no adjoint"),
        (A, [1, np.inf], r"b\[1\] is infinite"),
        (A, np.ma.masked_equal(B, 3), "masked"),
        (A.T, B, "b has 2 entries but A has 3 rows.*is A transposed"),
        (A, B[None], "is b transposed"),
        (A, np.ones(5), "one for each row"),
        (A[0], [1], "two dimensions"),
        (A, 1.0, "give a vector"),
        (np.empty((0, 3)), [], "empty"),
        ([[1, 2], [3]], B, "rectangular"),
        (A, ["4", "3"], "must hold numbers"),
        (None, B, "must hold numbers"),
    ],
)
def test_bad_data_is_named(matrix, b, message):
    with pytest.raises(InputError, match=message):
        bregflow.solve(matrix, b)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "1", None])
def test_a_bad_penalty_or_radius_is_named(value):
    with pytest.raises(InputError, match="penalty is"):
        bregflow.lasso(A, B, value)
    with pytest.raises(InputError, match="radius is"):
        bregflow.bpdn(A, B, value)


@pytest.mark.parametrize("convert", [lambda frame: frame, pd.DataFrame.convert_dtypes])
def test_a_table_with_boolean_or_nullable_columns_is_read_as_numbers(convert):
    frame = convert(pd.DataFrame({"one": [True, True], "u": [1, 0], "v": [2.0, -2.0]}))
    np.testing.assert_allclose(bregflow.solve(frame, pd.Series(B, dtype="Int64")).x, X, atol=1e-8)


@pytest.mark.parametrize(
    ("column", "message"),
    [(pd.array([1, None], "Int64"), r"A\[1, 1\] is NaN"), (["1", "2"], "column 'u' does not")],
)
def test_a_missing_value_or_text_in_a_table_is_named(column, message):
    with pytest.raises(InputError, match=message):
        bregflow.solve(pd.DataFrame({"one": [True, True], "u": column}), B)


def real_fft(library):
    rows = np.sort(np.random.default_rng(1).choice(33, 18, replace=False))
    A = pylops.Restriction(33, rows, dtype="complex128") * pylops.signalprocessing.FFT(64, real=True)
    if library == "pylops":
        return A
    return LinearOperator(
        A.shape, lambda x: A @ x.astype(float, casting="safe"), lambda y: (A.H @ y).real, dtype=library
    )


@pytest.mark.parametrize("library", ["pylops", complex, float])
def test_an_operator_that_is_linear_over_the_reals_alone_has_a_real_solution(planted, library):
    A, x = real_fft(library), planted(1, 64, 4)[1]
    b = real_fft("pylops") @ x
    for result in bregflow.solve(A, b), bregflow.solve(A, b, noise_std=1e-4), bregflow.lasso(A, b, 1e-4):
        assert (result.converged, result.x.dtype) == (True, float)
        np.testing.assert_allclose(result.x, x, atol=1e-3)


def test_any_other_operator_that_is_not_complex_linear_is_refused():
    with pytest.raises(InputError, match="not linear over the complex numbers"):
        bregflow.solve(LinearOperator((2, 2), np.conj, np.conj, dtype=complex), [1, 1j])
