"""Ensembles of measurement matrices.

Each returns the matrix and the random draws it was made from. The checksum covers the draws, which are the
same on every machine; a QR factor, for one, is not. Dense matrices are stored by columns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.random import Generator

from bregflow.arrays import Array
from bregflow.operators import BlockHartley, Mask, PartialDCT, PartialFourier, PartialHadamard
from bregflow.operators.sampling import RowSelection

Drawn = tuple[Any, Array]

# Non-zeros in a column of a sparse matrix: enough for it to recover about as well as a Gaussian one.
_COLUMN_WEIGHT = 8


@dataclass(frozen=True)
class Ensemble:
    """`draw(generator, m, n, is_complex)`, with what a sweep must know before drawing."""

    draw: Callable[[Generator, int, int, bool], Drawn]
    dense: bool = True
    power_of_two: bool = False
    batched: bool = False
    """Whether it also takes `Generators`, and then gives a stack of matrices."""


def _from_columns(draws: Array, is_complex: bool) -> Drawn:
    """Scale draws of unit variance, one row for each column of A, so that columns have norm about 1."""
    draws *= np.float32(draws.shape[-1] ** -0.5)
    return draws.astype(np.float64).view(complex if is_complex else float).mT, draws


def _gaussian(generator: Generator, m: int, n: int, is_complex: bool) -> Drawn:
    # Single-precision draws are quicker, and drawing can take longer than solving.
    return _from_columns(generator.standard_normal((n, m * (1 + is_complex)), dtype=np.float32), is_complex)


def _signs(generator: Generator, rows: int, columns: int) -> Array:
    octets = np.asarray(memoryview(generator.bytes(rows * columns // 8 + 1)))
    bits = np.unpackbits(octets, -1, rows * columns).reshape(*octets.shape[:-1], rows, columns)
    return 2 * bits.astype(np.float32) - 1


def _bernoulli(generator: Generator, m: int, n: int, is_complex: bool) -> Drawn:
    return _from_columns(_signs(generator, n, m * (1 + is_complex)), is_complex)


def _orthogonal(generator: Generator, m: int, n: int, is_complex: bool) -> Drawn:
    A, draws = _gaussian(generator, m, n, is_complex)
    Q, R = np.linalg.qr(A.mT)
    # LAPACK is free to choose the sign of each vector.
    return (Q * np.sign(R.diagonal(0, -2, -1))[..., None, :]).mT, draws


def _spherical(generator: Generator, m: int, n: int, is_complex: bool) -> Drawn:
    A, draws = _gaussian(generator, m, n, is_complex)
    return A / np.linalg.norm(A, axis=-2, keepdims=True), draws


def _sparse(generator: Generator, m: int, n: int, is_complex: bool) -> Drawn:
    weight = min(_COLUMN_WEIGHT, (m + 1) // 2)
    rows = np.empty((n, weight), dtype=np.int64)
    # Floyd's sampling without replacement, for all columns at once.
    for place, last in enumerate(range(m - weight, m)):
        pick = generator.integers(last + 1, size=n)
        rows[:, place] = np.where((rows[:, :place] == pick[:, None]).any(axis=1), last, pick)
    rows.sort(axis=1)
    values, signs = _bernoulli(generator, weight, n, is_complex)
    A = scipy.sparse.csc_array((values.T.ravel(), rows.ravel(), np.arange(n + 1) * weight), shape=(m, n))
    return A, np.hstack([rows, signs > 0])


def _hartley(n: int, rows: Array) -> RowSelection:
    """Rows of the real form of the Fourier transform, cos + sin."""
    return BlockHartley(n, n, rows)


def _mask(n: int, rows: Array) -> RowSelection:
    return Mask(np.bincount(rows, minlength=n))


_Rows = Callable[[int, Array], RowSelection]


def _rows_of(real: _Rows, complex_: _Rows, power_of_two: bool = False) -> Ensemble:
    """Random rows of a fast transform, which may differ between real and complex signals."""

    def draw(generator: Generator, m: int, n: int, is_complex: bool) -> Drawn:
        rows = np.sort(generator.permutation(n)[:m]).astype(np.int64)
        return (complex_ if is_complex else real)(n, rows), rows

    return Ensemble(draw, dense=False, power_of_two=power_of_two)


MATRICES = {
    "gaussian": Ensemble(_gaussian, batched=True),
    "orthogonal": Ensemble(_orthogonal, batched=True),
    "bernoulli": Ensemble(_bernoulli, batched=True),
    "spherical": Ensemble(_spherical, batched=True),
    "sparse": Ensemble(_sparse, dense=False),
    "dct": _rows_of(PartialDCT, PartialDCT),
    # With the complex transform, m rows would be up to 2m equations in a real signal.
    "fourier": _rows_of(_hartley, PartialFourier),
    "hadamard": _rows_of(PartialHadamard, PartialHadamard, power_of_two=True),
    "mask": _rows_of(_mask, _mask),
}
