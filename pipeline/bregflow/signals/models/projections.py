"""Some coefficients of each block of a signal: random projections, or Fourier coefficients as in MRI."""

import numpy as np
from scipy import fft, ndimage

from bregflow.arrays import Array
from bregflow.operators import BlockDCT, BlockHartley
from bregflow.operators.blocks import BlockTransform
from bregflow.signals.evidence.gap_patterns import scattered
from bregflow.signals.models.base import Fold, Measurements, Model

_NEIGHBOURHOOD = 5


class RandomProjections(Model):
    def operator(self, shape: tuple[int, ...]) -> BlockTransform:
        return BlockDCT(shape, self.block, seed=self.seed)

    def priority(self, draws: Array) -> Array:
        """The rank of each key in its block, scaled to (0, 1), so that all blocks keep as many."""
        A = self.operator(draws.shape)

        def ranks(blocks: Array) -> Array:
            keys = np.moveaxis(self._keys(blocks, A), A.block_axes, range(-draws.ndim, 0))
            flat = keys.reshape(*keys.shape[: -draws.ndim], -1)
            scaled: Array = (flat.argsort(kind="stable").argsort() + 0.5) / flat.shape[-1]
            return np.moveaxis(scaled.reshape(keys.shape), range(-draws.ndim, 0), A.block_axes)

        return A.each_block(draws, ranks)

    def _keys(self, draws: Array, A: BlockTransform) -> Array:
        return draws

    def hold_out(self, measured: Measurements, fraction: float, random: np.random.Generator) -> Fold:
        """A coefficient is hidden as often as its neighbours are missing: never the centre of k-space."""
        known, held = measured.known, np.zeros_like(measured.known)
        nearby = ndimage.uniform_filter((~known).astype(np.float64), _NEIGHBOURHOOD, mode="wrap")[known]
        held[known] = random.random(len(nearby)) * nearby.mean() < fraction * nearby
        return Fold.hiding(measured, held if held.any() else scattered(known, fraction, random))


class FourierCoefficients(RandomProjections):
    """The density falls with the square of the frequency: Lustig, Donoho and Pauly, "Sparse MRI" (2007)."""

    def operator(self, shape: tuple[int, ...]) -> BlockTransform:
        return BlockHartley(shape, self.block)

    def _keys(self, draws: Array, A: BlockTransform) -> Array:
        """Opposite frequencies get one key, since together they make one complex coefficient."""
        grids = np.ix_(*map(fft.fftfreq, A.block_shape(draws)))
        opposite = np.roll(np.flip(draws, A.block_axes), 1, A.block_axes)
        return np.asarray((draws + opposite) % 1 * sum(grid**2 for grid in grids))
