"""The orthonormal bases in which a signal can be measured.

Every kind of measurement keeps some coefficients of the signal in one of these, so all share one layout (an
array shaped like the signal, and a mask) and one exact projection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import fft

from bregflow.arrays import Array


@dataclass(frozen=True)
class Basis:
    """The samples themselves."""

    block: int = 1  # side of the disjoint blocks that are measured one by one
    seed: int = 0

    @property
    def are_samples(self) -> bool:
        return type(self) is Basis

    def forward(self, x: Array) -> Array:
        return x

    def inverse(self, coefficients: Array) -> Array:
        return coefficients

    def priority(self, draws: Array) -> Array:
        """From uniform draws, numbers in [0, 1): a sampling ratio r keeps the coefficients below r."""
        return draws

    def _by_block(self, x: Array, transform: Callable[[Array, tuple[int, ...]], Array]) -> Array:
        """Apply `transform(blocks, axes)`. The blocks at the far edges are smaller."""
        out = np.empty_like(x)
        cuts = [(slice(n - n % self.block), slice(n - n % self.block, n)) for n in x.shape]
        for region in product(*cuts):
            part = x[region]
            if part.size:
                split = [size for n in part.shape for size in (-(-n // self.block), min(n, self.block))]
                within = tuple(range(1, 2 * x.ndim, 2))
                out[region] = transform(part.reshape(split), within).reshape(part.shape)
        return out


def _block_shape(blocks: Array, axes: tuple[int, ...]) -> list[int]:
    return [n if axis in axes else 1 for axis, n in enumerate(blocks.shape)]


def _ranks(keys: Array, axes: tuple[int, ...]) -> Array:
    """Each key's rank in its block, scaled to (0, 1), so that every block gets the same share."""
    last = tuple(range(-len(axes), 0))
    moved = np.moveaxis(keys, axes, last)
    flat = moved.reshape(*moved.shape[: -len(axes)], -1)
    ranks = (flat.argsort(kind="stable").argsort() + 0.5) / flat.shape[-1]
    return np.asarray(np.moveaxis(ranks.reshape(moved.shape), last, axes))


class RandomProjections(Basis):
    """Random signs, then a DCT (Do, Gan, Nguyen and Tran's structurally random matrices)."""

    @cached_property
    def _signs(self) -> dict[tuple[int, ...], Array]:
        return {}

    def _flip(self, blocks: Array, axes: tuple[int, ...]) -> Array:
        shape = tuple(_block_shape(blocks, axes))
        if shape not in self._signs:
            self._signs[shape] = np.random.default_rng(self.seed).choice(np.array([-1, 1], np.int8), shape)
        flipped: Array = blocks * self._signs[shape]
        return flipped

    def forward(self, x: Array) -> Array:
        return self._by_block(x, lambda b, axes: fft.dctn(self._flip(b, axes), axes=axes, norm="ortho"))

    def inverse(self, coefficients: Array) -> Array:
        return self._by_block(
            coefficients, lambda b, axes: self._flip(fft.idctn(b, axes=axes, norm="ortho"), axes)
        )

    def priority(self, draws: Array) -> Array:
        return self._by_block(draws, _ranks)


class PartialFourier(Basis):
    """The Fourier transform of a real block in its real (Hartley) form, which is its own inverse.

    Opposite frequencies are kept together, so a kept pair is one complex Fourier coefficient.
    """

    def forward(self, x: Array) -> Array:
        return self._by_block(x, _hartley)

    def inverse(self, coefficients: Array) -> Array:
        return self.forward(coefficients)

    def priority(self, draws: Array) -> Array:
        return self._by_block(draws, _variable_density)


def _hartley(blocks: Array, axes: tuple[int, ...]) -> Array:
    spectrum = fft.fftn(blocks, axes=axes, norm="ortho")
    return np.asarray(spectrum.real - spectrum.imag)


def _variable_density(draws: Array, axes: tuple[int, ...]) -> Array:
    """As in MRI, the centre is kept whole and the density falls with the square of the frequency."""
    grids = np.ix_(*[fft.fftfreq(n) for n in _block_shape(draws, axes)])
    opposite = np.roll(np.flip(draws, axes), 1, axes)
    return _ranks((draws + opposite) % 1 * sum(grid**2 for grid in grids), axes)


BASES: dict[str, type[Basis]] = {
    "samples": Basis,
    "projections": RandomProjections,
    "fourier": PartialFourier,
}
