"""Every operator against the dense matrix that its documentation names."""

import pickle
import warnings

import numpy as np
import pylops
import pytest
import pywt
from scipy import fft, linalg, signal, sparse
from scipy.sparse.linalg import LinearOperator

import bregflow
from bregflow import operators as ops
from bregflow.operators.differences import Differences

RANDOM = np.random.default_rng(0)
ROWS = [9, 0, 31, 4, 17]
KEEP = RANDOM.random((4, 8)) < 0.5
TAPS, PATCH = RANDOM.standard_normal(4), RANDOM.standard_normal((2, 3))
DENSE = RANDOM.standard_normal((3, 32)) + 1j * RANDOM.standard_normal((3, 32))


def wavelet_2d(x):
    coarse, *levels = pywt.wavedec2(x.reshape(4, 8), "haar", "periodization", level=2)
    return np.concatenate([coarse.ravel(), *(band.ravel() for h, v, d in levels for band in (v, h, d))])


def differences_2d(x):
    image = x.reshape(4, 8)
    return np.r_[
        np.diff(image, axis=0, append=image[-1:]).ravel(), np.diff(image, append=image[:, -1:]).ravel()
    ]


def cosines(x):
    return fft.dct(x, norm="ortho")


def gabor(x, shape, window):
    """From the formula in its docstring, one inner product at a time."""
    hop, t = window // (4 if len(shape) == 1 else 2), np.arange(window)
    g = np.sin(np.pi * (t + 0.5) / window) ** (3 - len(shape))
    atoms = g * np.exp(-2j * np.pi * np.outer(t, t) / window) * np.sqrt(hop / window) / np.linalg.norm(g)
    last = atoms[: window // 2 + 1] * np.sqrt(np.r_[1, [2] * (window // 2 - 1), 1])[:, None]
    places = [(np.arange(0, side, hop)[:, None] + t) % side for side in shape]
    if len(shape) == 1:
        return (x[places[0]] @ last.T).view(float).ravel()
    pieces = x.reshape(shape)[places[0][:, None, :, None], places[1][None, :, None, :]]
    return (atoms @ pieces @ last.T).view(float).ravel()


def stationary_2d(x):
    coarse, *levels = pywt.swtn(x.reshape(4, 8), "db2", 2, trim_approx=True, norm=True)
    return np.ravel([coarse, *(level[key] for level in levels for key in sorted(level))])


def framelets(x):
    before, after = np.roll(x, 1), np.roll(x, -1)
    return np.r_[after + 2 * x + before, 2**0.5 * (after - before), 2 * x - after - before] / 4


def in_blocks(x, transform):
    """Blocks of side 3 in a 4 × 8 image."""
    image = x.reshape(4, 8)
    return np.block([[transform(image[i : i + 3, j : j + 3]) for j in (0, 3, 6)] for i in (0, 3)])


def signed_cosines(block):
    return fft.dctn(block * np.random.default_rng(5).choice([-1, 1], block.shape), norm="ortho")


def hartley(block):
    rows, columns = (2 * np.pi * np.outer(np.arange(n), np.arange(n)) / n for n in block.shape)
    angles = rows[:, None, :, None] + columns[None, :, None, :]
    return np.tensordot(np.cos(angles) + np.sin(angles), block) / block.size**0.5


CASES = {
    "gabor": (ops.Gabor(22, 8), lambda x: gabor(x, (22,), 8)),
    "gabor 2-D": (ops.Gabor((8, 12), 8), lambda x: gabor(x, (8, 12), 8)),
    "haar frame": (ops.FilterBank(7), lambda x: np.r_[x + np.roll(x, -1), x - np.roll(x, -1)] / 2),
    "framelet": (ops.FilterBank(7, "framelet"), framelets),
    "filter bank 2-D": (ops.FilterBank((4, 8), "db2", 2), stationary_2d),
    "block dct": (ops.BlockDCT(32, 8), lambda x: cosines(x.reshape(4, 8)).ravel()),
    "signed block dct": (ops.BlockDCT((4, 8), 3, KEEP, seed=5), lambda x: in_blocks(x, signed_cosines)[KEEP]),
    "block hartley": (ops.BlockHartley((4, 8), 3, KEEP), lambda x: in_blocks(x, hartley)[KEEP]),
    "dct": (ops.PartialDCT(32, ROWS), lambda x: cosines(x)[ROWS]),
    "dct 2-D": (ops.PartialDCT((4, 8), KEEP), lambda x: fft.dctn(x.reshape(4, 8), norm="ortho")[KEEP]),
    "fourier": (ops.PartialFourier(32, ROWS), lambda x: np.fft.fft(x)[ROWS] / 32**0.5),
    "fourier 2-D": (ops.PartialFourier((4, 8), KEEP), lambda x: np.fft.fft2(x.reshape(4, 8))[KEEP] / 32**0.5),
    "hadamard": (ops.PartialHadamard(128, ROWS), lambda x: linalg.hadamard(128)[ROWS] @ x / 128**0.5),
    "hadamard 2-D": (
        ops.PartialHadamard((4, 8), KEEP),
        lambda x: (linalg.hadamard(4) @ x.reshape(4, 8) @ linalg.hadamard(8))[KEEP] / 32**0.5,
    ),
    "mask": (ops.Mask(KEEP), lambda x: x[KEEP.ravel()]),
    "wavelet": (ops.Wavelet(32, "db2"), lambda x: np.concatenate(pywt.wavedec(x, "db2", "periodization"))),
    "wavelet 2-D": (ops.Wavelet((4, 8), "haar"), wavelet_2d),
    "undecimated": (
        ops.Wavelet(32, "db2", 2, undecimated=True),
        lambda x: np.concatenate(pywt.swt(x, "db2", 2, trim_approx=True, norm=True)),
    ),
    **{
        f"convolution {mode}": (
            ops.Convolution(32, TAPS, mode),
            lambda x, m=mode: signal.convolve(x, TAPS, m),
        )
        for mode in ("same", "full", "valid")
    },
    "circular": (
        ops.Convolution(7, TAPS * 1j, "circular"),
        lambda x: linalg.circulant(np.r_[TAPS * 1j, 0, 0, 0]) @ x,
    ),
    "convolution 2-D": (
        ops.Convolution((4, 8), PATCH),
        lambda x: signal.convolve(x.reshape(4, 8), PATCH, "same").ravel(),
    ),
    "differences": (Differences((4, 8)), differences_2d),
    "product": (ops.Mask(KEEP) @ ops.PartialDCT(32).H, lambda x: fft.idct(x, norm="ortho")[KEEP.ravel()]),
    "vstack": (ops.vstack([ops.PartialDCT(32, ROWS), DENSE]), lambda x: np.r_[cosines(x)[ROWS], DENSE @ x]),
    "hstack": (ops.hstack([ops.PartialDCT(8), sparse.eye_array(8)]), lambda x: cosines(x[:8]) + x[8:]),
    "pylops": (ops.as_operator(pylops.Restriction(32, ROWS)), lambda x: x[ROWS]),
}


@pytest.mark.parametrize("name", CASES)
def test_an_operator_is_its_dense_matrix_for_vectors_and_batches(name):
    A, formula = CASES[name]
    matrix = np.column_stack([formula(column) for column in np.eye(A.shape[1])])
    random = np.random.default_rng(1)
    Y, X = (random.standard_normal((size, 3)) + 1j * random.standard_normal((size, 3)) for size in A.shape)
    for got, expected in [
        (A.toarray(), matrix),
        (A @ X[:, 0], matrix @ X[:, 0]),
        (A @ X, matrix @ X),
        (A.H @ Y[:, 0], matrix.conj().T @ Y[:, 0]),
        (A.H @ Y.real, matrix.conj().T @ Y.real),
        (A.T @ Y, matrix.T @ Y),
        (pickle.loads(pickle.dumps(A)) @ np.arange(len(X)), matrix @ np.arange(len(X))),
    ]:
        np.testing.assert_allclose(got, expected, atol=1e-11)
    assert ops.adjoint_test(A)
    assert ops.operator_norm(A) == pytest.approx(np.linalg.norm(matrix, 2), rel=0.01)
    if A.orthonormal_rows:
        np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), atol=1e-12)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("vstack", "hstack", "pylops")])
def test_single_precision_stays_single_and_input_is_untouched(name):
    A, _ = CASES[name]
    x = np.ones(A.shape[1], np.float32)
    y = A @ x
    before = y.copy()
    assert y.dtype.char in "fF"
    assert (A.H @ y).dtype.char in "fF"
    assert (x == 1).all()
    assert (y == before).all()


def test_orthonormal_rows_survive_products_but_not_stacks_or_frames():
    assert CASES["product"][0].orthonormal_rows
    assert not CASES["dct"][0].H.orthonormal_rows
    assert not CASES["hstack"][0].orthonormal_rows
    assert not CASES["undecimated"][0].orthonormal_rows


@pytest.mark.parametrize("name", ["gabor", "gabor 2-D", "haar frame", "framelet", "filter bank 2-D"])
def test_a_frame_is_tight_and_its_synthesis_says_so(name):
    frame, _ = CASES[name]
    np.testing.assert_allclose((frame.H @ frame).toarray(), np.eye(frame.shape[1]), atol=1e-12)
    assert frame.H.orthonormal_rows
    assert not frame.orthonormal_rows


def test_the_solvers_take_the_gabor_frame_for_synthesis_and_for_analysis():
    x = np.cos(2 * np.pi * 5 / 32 * np.arange(64) + 1)
    keep, frame = ops.Mask(np.random.default_rng(0).random(64) < 0.6), ops.Gabor(64, 32)
    b = keep @ x
    for found in (
        frame.H @ bregflow.solve(keep @ frame.H, b, tol=1e-2).x,
        frame.H @ bregflow.lasso(keep @ frame.H, b, 1e-2, tol=1e-2).x,
        bregflow.solve(keep, b, regularizer=bregflow.AnalysisL1(frame), tol=1e-2).x,
    ):
        assert np.linalg.norm(found - x) < 0.05 * np.linalg.norm(keep.H @ b - x)


@pytest.mark.parametrize("transform", [ops.BlockDCT, ops.BlockHartley])
def test_the_haar_frame_recovers_steps_from_rows_of_a_block_transform(transform):
    x, frame = np.repeat([1.0, -2.0, 0.5], 20), ops.FilterBank(60)
    A = transform(60, 60, np.r_[:14, 47:60])
    result = bregflow.solve(A, A @ x, regularizer=bregflow.AnalysisL1(frame, frame.weights.repeat(60)))
    assert result.certified
    np.testing.assert_allclose(result.x, x, atol=1e-4)


def test_the_adjoint_test_catches_a_missing_conjugate():
    wrong = LinearOperator(DENSE.shape, lambda x: DENSE @ x, lambda y: DENSE.T @ y, dtype=complex)
    with pytest.raises(bregflow.InputError, match="conjugate transpose"):
        ops.adjoint_test(wrong)


def test_the_adjoint_test_catches_a_fault_that_only_complex_input_shows():
    class DropsImaginary(ops.Operator):
        def forward(self, x):
            return x.real

        def backward(self, y):
            return y

    with pytest.raises(bregflow.InputError, match="complex vectors"):
        ops.adjoint_test(DropsImaginary((4, 4)))


def test_the_sparse_gradient_and_poisson_solver_agree_with_the_operator():
    D = Differences((4, 8))
    np.testing.assert_array_equal(D.tosparse().toarray(), D.toarray())
    v = RANDOM.standard_normal(32)
    np.testing.assert_allclose(
        D.solve_poisson(v), np.linalg.pinv(D.toarray().T @ D.toarray(), rtol=1e-10) @ v, atol=1e-10
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ops.PartialDCT(8, [8]), "row 8 does not exist"),
        (lambda: ops.PartialDCT(8, [-1]), "row -1 does not exist"),
        (lambda: ops.PartialDCT(8, [2, 2]), "row 2 is listed 2 times"),
        (lambda: ops.PartialDCT(8, [0.5]), "integers"),
        (lambda: ops.PartialDCT(8, []), "at least one"),
        (lambda: ops.PartialDCT(8.5, [1]), "positive integer"),
        (lambda: ops.PartialFourier((4, 4), KEEP), "mask has shape"),
        (lambda: ops.PartialHadamard(12, [1]), "try 16"),
        (lambda: ops.Mask([3, 5]), "True and False"),
        (lambda: ops.Wavelet(32, "bior2.2"), "not an orthogonal"),
        (lambda: ops.Wavelet(32, "dmey"), "not an orthogonal"),
        (lambda: ops.Wavelet(12, "haar", 3), "divisible"),
        (lambda: ops.Gabor(32, 6), "multiple of 4"),
        (lambda: ops.Gabor(32, 64), "fits in shape"),
        (lambda: ops.Gabor(33, 8), "pad the signal"),
        (lambda: ops.FilterBank(8, "haar", 0), "level is 0"),
        (lambda: ops.FilterBank(8, "bior2.2"), "not an orthogonal"),
        (lambda: ops.BlockDCT(8, 2.5), "block is 2.5"),
        (lambda: ops.Convolution(8, PATCH), "axes"),
        (lambda: ops.Convolution(8, TAPS, "wrap"), "circular"),
        (lambda: ops.PartialDCT(8) @ ops.PartialDCT(9), "inner sizes"),
        (lambda: ops.vstack([np.eye(2), np.eye(3)]), "same number of columns"),
    ],
)
def test_a_bad_argument_is_named(build, message):
    with pytest.raises(bregflow.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("shape", "name", "level"),
    [((48,), "db4", 4), ((8, 24), "haar", 3), ((16, 8), "sym5", 2), ((4, 8, 12), "coif1", 2)],
)
def test_the_compiled_wavelet_transform_is_that_of_pywavelets(shape, name, level):
    x = np.random.default_rng(0).standard_normal((2, *shape))
    with warnings.catch_warnings(action="ignore"):
        levels = [pywt.wavedecn(each, name, "periodization", level) for each in x]
    W, expected = ops.Wavelet(shape, name, level), np.array([pywt.ravel_coeffs(each)[0] for each in levels])
    np.testing.assert_allclose(W.forward(x.reshape(2, -1)), expected, atol=1e-13)
    np.testing.assert_allclose(W.backward(expected), x.reshape(2, -1), atol=1e-9)


@pytest.mark.parametrize("shape", [(9,), (10,), (6, 8), (5, 7), (3, 4, 2)])
def test_the_fourier_transform_of_real_vectors_agrees_with_the_complex_one(shape):
    random = np.random.default_rng(0)
    A = ops.PartialFourier(shape, random.permutation(np.prod(shape))[2:])
    x, y = random.standard_normal(A.shape[1]), random.standard_normal(2 * A.shape[0]).view(complex)
    np.testing.assert_allclose(A.for_real_vectors().forward(x), A.forward(x), atol=1e-13)
    np.testing.assert_allclose(A.for_real_vectors().backward(y), A.backward(y).real, atol=1e-13)
