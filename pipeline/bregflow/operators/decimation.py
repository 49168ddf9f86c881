"""One level of an orthogonal wavelet transform along one axis, with periodic edges as PyWavelets has them.

Arrays are shaped (outer, length, inner), for the middle axis. Output k of a filter of L taps reads the L
samples from 2k + 1 − L/2 on. With even and odd samples held apart, every loop runs over contiguous memory.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel


@kernel
def split(x: Array, filters: Array) -> Array:
    """The low and the high band, along a new first axis."""
    (outer, length, inner), reach = x.shape, filters.shape[1] // 2
    bands = np.zeros((2, outer, length // 2 * inner), x.dtype)
    phases = np.empty((2, (length // 2 + reach - 1) * inner), x.dtype)
    places = _places(length, reach, inner)
    for row in range(outer):
        source = x[row].ravel()
        low, high = bands[0, row].view(filters.dtype), bands[1, row].view(filters.dtype)
        for phase in range(2):
            for k in range(places.shape[1]):
                if inner == 1:
                    phases[phase, k] = source[places[phase, k]]
                else:
                    _copy(phases[phase, k * inner : (k + 1) * inner], source[places[phase, k] :])
        for tap in range(2 * reach):
            shifted = phases[tap % 2, tap // 2 * inner :].view(filters.dtype)
            a, b = filters[0, tap], filters[1, tap]
            for i in range(low.size):
                low[i] += a * shifted[i]
                high[i] += b * shifted[i]
    return bands


@kernel
def merge(bands: Array, filters: Array) -> Array:
    """The adjoint of `split`."""
    (_, outer, half, inner), reach = bands.shape, filters.shape[1] // 2
    x = np.zeros((outer, 2 * half * inner), bands.dtype)
    phases = np.empty((2, (half + reach - 1) * inner), bands.dtype)
    places = _places(2 * half, reach, inner)
    for row in range(outer):
        phases[:] = 0
        low, high = bands[0, row].ravel().view(filters.dtype), bands[1, row].ravel().view(filters.dtype)
        for tap in range(2 * reach):
            shifted = phases[tap % 2, tap // 2 * inner :].view(filters.dtype)
            a, b = filters[0, tap], filters[1, tap]
            for i in range(low.size):
                shifted[i] += a * low[i] + b * high[i]
        for phase in range(2):
            for k in range(places.shape[1]):
                if inner == 1:
                    x[row, places[phase, k]] += phases[phase, k]
                else:
                    _add(x[row, places[phase, k] :], phases[phase, k * inner : (k + 1) * inner])
    return x


@kernel
def _places(length: int, reach: int, inner: int) -> Array:
    """Where the even and the odd samples begin, continued around the edges."""
    places = np.empty((2, length // 2 + reach - 1), np.uint64)
    for k in range(places.size):
        places[k % 2, k // 2] = (k + 1 - reach) % length * inner
    return places


@kernel
def _copy(target: Array, source: Array) -> None:
    for i in range(target.size):
        target[i] = source[i]


@kernel
def _add(target: Array, source: Array) -> None:
    for i in range(source.size):
        target[i] += source[i]
