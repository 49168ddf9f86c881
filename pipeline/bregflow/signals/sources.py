"""Signals that are read a slice at a time, so that length costs no memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bregflow.arrays import Array


class SignalReader(Protocol):
    """Doubles, with NaN for the missing, shaped (samples, channels) or (rows, columns, channels)."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def read(self, start: int, stop: int, /) -> Array:
        """A fresh slice along the first axis."""


@dataclass(frozen=True)
class InMemory:
    """Rows `offset` onward of a signal. An excerpt stands in for the whole on a worker."""

    values: Array
    shape: tuple[int, ...]
    offset: int = 0

    def read(self, start: int, stop: int) -> Array:
        return self.values[start - self.offset : stop - self.offset].astype(np.float64)


@dataclass(frozen=True)
class Derived:
    """A signal that is computed from others as it is read."""

    shape: tuple[int, ...]
    read: Callable[[int, int], Array]


def paired(signal: SignalReader) -> SignalReader:
    """Complex channels, each missing in both parts if it is in one: NumPy stores a plain NaN as NaN + 0j."""

    def read(start: int, stop: int) -> Array:
        values = signal.read(start, stop)
        return np.where(np.isnan(values[..., ::2] + values[..., 1::2]).repeat(2, axis=-1), np.nan, values)

    return Derived(signal.shape, read)


def masked(signal: SignalReader, mask: SignalReader) -> SignalReader:
    """The signal, with NaN where the mask is zero."""
    return Derived(signal.shape, lambda *rows: np.where(mask.read(*rows), signal.read(*rows), np.nan))
