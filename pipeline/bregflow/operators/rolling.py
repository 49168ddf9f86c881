"""One pass of an undecimated filter bank.

Each band is flat, and is rolled in rows of `length` entries. The number of taps is a multiple of 3.
"""

import numpy as np
from numpy import uint64 as uint

from bregflow.arrays import Array
from bregflow.compiler import kernel


@kernel
def split(bands: Array, filters: Array, length: int, shifts: Array, out: Array) -> None:
    """out[b·len(filters) + f] = Σₜ filters[f, t]·roll(bands[b], shifts[t])."""
    for band in range(len(out)):
        out[band] = 0
        source, taps = bands[band // len(filters)], filters[band % len(filters)]
        _add_rolled(source, taps, length, shifts, out[band])


@kernel
def join(first: Array, others: Array, filters: Array, length: int, shifts: Array) -> Array:
    """The adjoint of `split`, for a first band that lies apart from the others."""
    out = np.zeros(((1 + len(others)) // len(filters), len(first)), first.dtype)
    back = -shifts
    for band in range(1 + len(others)):
        source = others[band - 1] if band else first
        _add_rolled(source, filters[band % len(filters)], length, back, out[band // len(filters)])
    return out


@kernel
def _add_rolled(band: Array, taps: Array, length: int, shifts: Array, out: Array) -> None:
    """Three taps at a time, which saves most of the stores, and in stretches that do not wrap around."""
    for t in range(0, len(taps), 3):
        a, b, c, at = taps[t], taps[t + 1], taps[t + 2], 0
        while at < length:
            i, j, k = (at - shifts[t]) % length, (at - shifts[t + 1]) % length, (at - shifts[t + 2]) % length
            count = length - max(at, i, j, k)
            for row in range(0, len(band), length):
                # An unsigned index needs no test for a negative one, so the loop is vectorised.
                to, first, second, third = uint(row + at), uint(row + i), uint(row + j), uint(row + k)
                for n in range(uint(count)):
                    out[to + n] += a * band[first + n] + b * band[second + n] + c * band[third + n]
            at += count
