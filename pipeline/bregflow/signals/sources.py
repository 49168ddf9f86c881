"""Signals that are read a slice at a time, so that length costs no memory."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from bregflow.arrays import Array
from bregflow.signals.bases import Basis


class Readable(Protocol):
    def read(self, start: int, stop: int) -> Array:
        """A fresh slice along the first axis."""


class Source(Readable, Protocol):
    """Doubles, with NaN for the missing, shaped (samples, channels) or (rows, columns, channels)."""

    @property
    def shape(self) -> tuple[int, ...]: ...


@dataclass(frozen=True)
class InMemory:
    """Rows `offset` onward of a signal. An excerpt stands in for the whole on a worker."""

    values: Array
    shape: tuple[int, ...]
    offset: int = 0

    def read(self, start: int, stop: int) -> Array:
        return self.values[start - self.offset : stop - self.offset].astype(np.float64)


@dataclass(frozen=True)
class Masked:
    signal: Source
    mask: Readable  # non-zero where a sample is known

    @property
    def shape(self) -> tuple[int, ...]:
        return self.signal.shape

    def read(self, start: int, stop: int) -> Array:
        return np.where(self.mask.read(start, stop), self.signal.read(start, stop), np.nan)


@dataclass(frozen=True)
class Sampled:
    """A simulated acquisition: a share `ratio` of the coefficients in `basis`, the same in each channel.

    Slices must start and end on the basis's blocks. The draws belong to a position, not to a slice, and a
    larger ratio keeps all that a smaller one does.
    """

    signal: Source
    basis: Basis
    ratio: float
    seed: int
    noise: tuple[float, ...] = ()  # each channel's noise deviation

    @property
    def shape(self) -> tuple[int, ...]:
        return self.signal.shape

    def read(self, start: int, stop: int) -> Array:
        signal = self.signal.read(start, stop)
        values = np.stack([self.basis.forward(channel) for channel in np.moveaxis(signal, -1, 0)], axis=-1)
        if any(self.noise):
            values += ndtri(self._uniform(1, start, values.shape)) * self.noise
        values[self.basis.priority(self._uniform(0, start, values.shape[:-1])) >= self.ratio] = np.nan
        return values

    def _uniform(self, stream: int, start: int, shape: tuple[int, ...]) -> Array:
        bits = np.random.PCG64([self.seed, stream]).advance(start * int(np.prod(shape[1:])))
        return np.random.Generator(bits).random(shape)
