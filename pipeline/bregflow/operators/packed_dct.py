"""A partial DCT with its columns reordered, so that it runs as a half-length, two-dimensional complex FFT.

The DCT of length n is a complex FFT of length n/2 between a reordering and a short recombination (Makhoul
1980, "A fast cosine transform in one and two dimensions"). A solver can leave x in that order, and only the
sampled rows need recombining. Splitting the FFT over a grid lets SciPy vectorise it and spread it over the
cores, which it does not do for one long transform.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.operators.base import Operator
from bregflow.operators.transforms import PartialDCT

# A grid with a shorter side than this gains nothing.
_SHORTEST_SIDE = 16


def packed_form(A: Any) -> "PackedDCT | None":
    """For a one-dimensional partial DCT whose n/2 points make a useful grid: on the squarest one."""
    if type(A) is not PartialDCT or len(A.grid) > 1:
        return None
    n = A.shape[1]
    sides = range(math.isqrt(n // 2), _SHORTEST_SIDE - 1, -1) if n % 2 == 0 else ()
    return next((PackedDCT(n, A.rows, side) for side in sides if n // 2 % side == 0), None)


@kernel
def _prepare(rows: Array, coarse: Array, fine: Array, factors: Array, places: Array, twiddles: Array) -> None:
    """Row k is Re(a·Z[k] + b·conj(Z[−k])). `coarse` and `fine` tabulate the roots of unity of order 4n."""
    half = twiddles.size
    shift, mask = int(np.log2(fine.size) + 0.5), fine.size - 1
    for i in range(rows.size):
        k = rows[i]
        turn = coarse[k >> shift] * fine[k & mask] * (0.5 / np.sqrt(half if k else 2 * half))
        cross = 1j * turn * coarse[4 * k >> shift] * fine[4 * k & mask]
        a, b = turn - cross, turn + cross
        factors[i, 0], factors[i, 1], factors[i, 2], factors[i, 3] = a.real, -a.imag, b.real, b.imag
        k -= half if k >= half else 0
        places[i, 0], places[i, 1] = k, half - k if k else 0
    for p in range(twiddles.shape[0]):
        for q in range(twiddles.shape[1]):
            twiddles[p, q] = coarse[8 * p * q >> shift] * fine[8 * p * q & mask]


@kernel
def _gather(Z: Array, places: Array, factors: Array, y: Array) -> None:
    for i in range(y.size):
        p, q = places[i, 0], places[i, 1]
        y[i] = (
            factors[i, 0] * Z[p, 0]
            + factors[i, 1] * Z[p, 1]
            + factors[i, 2] * Z[q, 0]
            + factors[i, 3] * Z[q, 1]
        )


@kernel
def _scatter(Z: Array, places: Array, factors: Array, y: Array) -> None:
    for i in range(y.size):
        p, q, value = places[i, 0], places[i, 1], y[i]
        Z[p, 0] += factors[i, 0] * value
        Z[p, 1] += factors[i, 1] * value
        Z[q, 0] += factors[i, 2] * value
        Z[q, 1] += factors[i, 3] * value


class PackedDCT(Operator):
    """Column j is column `order[j]` of the partial DCT. It takes one real, contiguous vector at a time."""

    orthonormal_rows = True

    def __init__(self, n: int, rows: Array, side: int) -> None:
        super().__init__((len(rows), n))
        self._grid = side, n // 2 // side
        folded = np.concatenate([np.arange(0, n, 2), np.arange(n - 1, 0, -2)])
        self.order = folded.view("V16").reshape(self._grid[::-1]).T.copy().view(np.int64).ravel()
        fine = 1 << (4 * n).bit_length() // 2
        roots = [
            np.exp(-0.5j * np.pi / n * steps) for steps in (np.arange(0, 4 * n + fine, fine), np.arange(fine))
        ]
        factors, twiddles = np.empty((len(rows), 4)), np.empty(self._grid, complex)
        self._places = np.empty((len(rows), 2), np.uint32)
        _prepare(rows.astype(np.int64), roots[0], roots[1], factors, self._places, twiddles)
        single = twiddles.astype(np.complex64)
        self._tables: dict[np.dtype[Any], tuple[Array, Array, Array]] = {
            self.dtype: (factors, twiddles, twiddles.conj()),
            np.dtype(np.float32): (factors.astype(np.float32), single, single.conj()),
        }

    def restore(self, x: Array) -> Array:
        """x in the DCT's own order."""
        restored, indices = np.zeros_like(x), np.flatnonzero(x != 0)
        restored[self.order[indices]] = x[indices]
        return restored

    def forward(self, x: Array) -> Array:
        factors, twiddles, _ = self._tables[x.dtype]
        Z = fft.fft(x.view(twiddles.dtype).reshape(self._grid), axis=1)
        Z *= twiddles
        Z = fft.fft(Z, axis=0, overwrite_x=True)
        y = np.empty(self.shape[0], x.dtype)
        _gather(Z.view(x.dtype).reshape(-1, 2), self._places, factors, y)
        return y

    def backward(self, y: Array) -> Array:
        factors, _, twiddles = self._tables[y.dtype]
        pairs = np.zeros((self.shape[1] // 2, 2), y.dtype)
        _scatter(pairs, self._places, factors, y)
        Z = fft.ifft(pairs.view(twiddles.dtype).reshape(self._grid), axis=0, norm="forward", overwrite_x=True)
        Z *= twiddles
        return np.asarray(fft.ifft(Z, axis=1, norm="forward", overwrite_x=True).view(y.dtype).ravel())
