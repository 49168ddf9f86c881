"""Rows of the orthonormal cosine, Fourier and Hadamard transforms.

`n` is a length, or the shape of an image. `rows` lists indices into the flattened coefficients, or is a
Boolean mask; left out, it is every row. SciPy's `fft.set_workers` applies.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import GridOperator, Operator
from bregflow.operators.sampling import RowSelection

# Butterflies of this size run as matrix products, several times faster than passes of size two.
_HADAMARD_RADIX = 32


class PartialDCT(RowSelection):
    """Rows of the orthonormal DCT-II: `scipy.fft.dctn(x, norm="ortho").ravel()[rows]`.

    Args:
        n: The signal's length, or an image's shape.
        rows: Distinct indices into the flattened coefficients, or a Boolean mask of them. By default all.

    Examples:
        >>> (operators.PartialDCT(4, [0, 1]) @ np.ones(4)).round(6) + 0
        array([2., 0.])
    """

    def __init__(self, n: int | Sequence[int], rows: ArrayLike | None = None) -> None:
        super().__init__(n, rows)

    def _transform(self, x: Array) -> Array:
        if len(self.grid) == 1:
            return np.asarray(fft.dct(x, norm="ortho"))
        return np.asarray(fft.dctn(x, axes=self._axes, norm="ortho"))

    def _inverse(self, coefficients: Array) -> Array:
        if len(self.grid) == 1:
            return np.asarray(fft.idct(coefficients, norm="ortho", overwrite_x=True))
        return np.asarray(fft.idctn(coefficients, axes=self._axes, norm="ortho", overwrite_x=True))


class PartialFourier(RowSelection):
    """Rows of the unitary DFT: `scipy.fft.fftn(x, norm="ortho").ravel()[rows]`.

    Args:
        n: The signal's length, or an image's shape.
        rows: Distinct indices into the flattened coefficients, or a Boolean mask of them. By default all.

    Examples:
        >>> abs(operators.PartialFourier(4, [0, 1]) @ np.ones(4))
        array([2., 0.])
    """

    def __init__(self, n: int | Sequence[int], rows: ArrayLike | None = None) -> None:
        super().__init__(n, rows, np.complex128)

    def _transform(self, x: Array) -> Array:
        if len(self.grid) == 1:
            return np.asarray(fft.fft(x, norm="ortho"))
        return np.asarray(fft.fftn(x, axes=self._axes, norm="ortho"))

    def _inverse(self, coefficients: Array) -> Array:
        if len(self.grid) == 1:
            return np.asarray(fft.ifft(coefficients, norm="ortho", overwrite_x=True))
        return np.asarray(fft.ifftn(coefficients, axes=self._axes, norm="ortho", overwrite_x=True))

    def for_real_vectors(self) -> Operator:
        return _RealFourier(self.grid, self.rows) if type(self) is PartialFourier else self


class _RealFourier(GridOperator):
    """The same rows for one real vector, through the half of its spectrum that the other half mirrors."""

    def __init__(self, grid: tuple[int, ...], rows: Array) -> None:
        super().__init__(grid, len(rows), np.complex128)
        self._half = (*grid[:-1], grid[-1] // 2 + 1)
        frequencies = np.array(np.unravel_index(rows, grid))
        self._sides = []
        for side in frequencies, -frequencies % np.array(grid)[:, None]:
            held = np.flatnonzero(side[-1] < self._half[-1])
            self._sides.append((held, np.ravel_multi_index(tuple(side[:, held]), self._half)))

    def forward(self, x: Array) -> Array:
        spectrum = fft.rfftn(x.reshape(self.grid), norm="ortho").ravel()
        (direct, places), (mirrored, mirrors) = self._sides
        y = np.empty(self.shape[0], spectrum.dtype)
        y[mirrored], y[direct] = spectrum[mirrors].conj(), spectrum[places]
        return y

    def backward(self, y: Array) -> Array:
        spectrum = np.zeros(self._half, y.dtype)
        (direct, places), (mirrored, mirrors) = self._sides
        spectrum.ravel()[places] = y[direct] / 2
        spectrum.ravel()[mirrors] += y[mirrored].conj() / 2
        return np.asarray(fft.irfftn(spectrum, self.grid, norm="ortho", overwrite_x=True)).ravel()


class PartialHadamard(RowSelection):
    """Rows of `scipy.linalg.hadamard(n) / √n`. Every side must be a power of two.

    Args:
        n: The signal's length, or an image's shape.
        rows: Distinct indices into the flattened coefficients, or a Boolean mask of them. By default all.

    Examples:
        >>> operators.PartialHadamard(4, [1]).toarray()
        array([[ 0.5, -0.5,  0.5, -0.5]])
    """

    def __init__(self, n: int | Sequence[int], rows: ArrayLike | None = None) -> None:
        super().__init__(n, rows)
        for side in self.grid:
            if side & (side - 1):
                raise InputError(
                    f"a Hadamard transform needs a power of two, not {side}; try {1 << side.bit_length()}"
                )

    def _transform(self, x: Array) -> Array:
        # H(ab) = H(a) ⊗ H(b), so any factoring of the size gives the same transform, in any dimension.
        shape, done = x.shape, 1
        while done < self.shape[1]:
            size = min(_HADAMARD_RADIX, self.shape[1] // done)
            block = _hadamard_block(size, x.dtype.char)
            x = x.reshape(-1, size) @ block if done == 1 else block @ x.reshape(-1, size, done)
            done *= size
        return x.reshape(shape)

    def _inverse(self, coefficients: Array) -> Array:
        return self._transform(coefficients)


@cache
def _hadamard_block(size: int, dtype: str) -> Array:
    return np.asarray(linalg.hadamard(size) / np.sqrt(size), dtype)
