"""Orthonormal transforms of disjoint blocks: Gan, "Block compressed sensing of natural images" (2007)."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.sampling import RowSelection


class BlockTransform(RowSelection):
    """Coefficients lie in the place of their block, and the blocks at the far edges may be smaller."""

    def __init__(self, n: int | Sequence[int], block: int, rows: ArrayLike | None = None) -> None:
        if not isinstance(block, int | np.integer) or block < 1:
            raise InputError(f"block is {block!r}, but it is the side of a block: a positive integer")
        super().__init__(n, rows)
        self.block = block
        self.block_axes = tuple(range(1 - 2 * len(self.grid), 0, 2))

    def each_block(self, x: Array, function: Callable[[Array], Array]) -> Array:
        """Apply `function` to stacks of equal blocks of x, each of which runs along `block_axes`."""
        out, batch = np.empty_like(x), x.shape[: -len(self.grid)]
        cuts = [(slice(n - n % self.block), slice(n - n % self.block, n)) for n in self.grid]
        for region in product([...], *cuts):
            if (part := x[region]).size:
                sides = part.shape[len(batch) :]
                split = [size for n in sides for size in (-(-n // self.block), min(n, self.block))]
                out[region] = function(part.reshape(*batch, *split)).reshape(part.shape)
        return out

    def block_shape(self, blocks: Array) -> tuple[int, ...]:
        """The shape of one block of a stack, such that it broadcasts against the stack."""
        return tuple(size for axis in self.block_axes for size in (1, blocks.shape[axis]))


class BlockDCT(BlockTransform):
    """Rows of the orthonormal DCT-II of each block; with a `seed`, after the same random signs in each.

    With signs, the rows are the random projections of Do, Gan, Nguyen and Tran, "Fast and efficient
    compressive sensing using structurally random matrices" (2012).

    Args:
        n: The signal's length, or an image's shape.
        block: The side of a block. Those at the far edges may be smaller.
        rows: Distinct indices into the flattened coefficients, or a Boolean mask of them. By default all.
        seed: Draws the signs.

    Examples:
        >>> operators.BlockDCT(8, 4, rows=[0, 4]) @ np.arange(8.0)
        array([ 3., 11.])
    """

    def __init__(
        self, n: int | Sequence[int], block: int, rows: ArrayLike | None = None, *, seed: int | None = None
    ) -> None:
        super().__init__(n, block, rows)
        self.seed = seed
        # A smaller block takes the first of these, row by row.
        choices = np.array([1] if seed is None else [-1, 1], np.int8)
        self._signs = np.random.default_rng(seed).choice(choices, np.minimum(self.grid, block))

    def _signed(self, blocks: Array) -> Array:
        return np.asarray(blocks * np.resize(self._signs, self.block_shape(blocks)))

    def _transform(self, x: Array) -> Array:
        return self.each_block(x, lambda b: fft.dctn(self._signed(b), axes=self.block_axes, norm="ortho"))

    def _inverse(self, y: Array, /) -> Array:
        return self.each_block(y, lambda b: self._signed(fft.idctn(b, axes=self.block_axes, norm="ortho")))


class BlockHartley(BlockTransform):
    """Rows of Re F − Im F for each block, where F is the unitary DFT: real, symmetric and its own inverse.

    The rows of two opposite frequencies hold one complex Fourier coefficient of a real block. See Bracewell,
    "Discrete Hartley transform" (1983).

    Args:
        n: The signal's length, or an image's shape.
        block: The side of a block. Those at the far edges may be smaller.
        rows: Distinct indices into the flattened coefficients, or a Boolean mask of them. By default all.

    Examples:
        >>> operators.BlockHartley(8, 4, rows=[0, 4]) @ np.arange(8.0)
        array([ 3., 11.])
    """

    def _transform(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._transform(x.real) + 1j * self._transform(x.imag)
        return self.each_block(x, self._hartley)

    def _hartley(self, blocks: Array) -> Array:
        spectrum = fft.fftn(blocks, axes=self.block_axes, norm="ortho")
        return np.asarray(spectrum.real - spectrum.imag)

    _inverse = _transform
