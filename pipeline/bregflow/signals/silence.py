"""Digital silence in the middle of a sound: the zeros that a lost buffer or packet leaves."""

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.gaps import runs
from bregflow.signals.sources import Derived, SignalReader

# A dropout is at least this many zeros in a row. A quiet passage has such runs too, so within as many samples
# on each side the sound must pass this many times its smallest step.
_SHORTEST, _ABRUPT = 8, 4
_SAMPLES_PER_READ = 2**16


def find_silences(reader: SignalReader) -> list[Array]:
    """For each channel of a series, the (start, stop) of each dropout."""
    n, channels = reader.shape
    pieces: list[list[Array]] = [[] for _ in range(channels)]
    steps = np.full(channels, np.inf)
    for start in range(0, n, _SAMPLES_PER_READ):
        first, stop = max(start - _SHORTEST, 0), min(start + _SAMPLES_PER_READ, n)
        sizes = np.abs(reader.read(first, min(stop + _SHORTEST, n)))
        steps = np.minimum(steps, np.min(sizes, axis=0, where=sizes > 0, initial=np.inf))
        for size, found in zip(sizes.T, pieces, strict=True):
            zeros = runs(size == 0)
            zeros = zeros[np.diff(zeros).ravel() >= _SHORTEST]
            beside = zeros[:, :, None] + np.arange(_SHORTEST) - [[_SHORTEST], [0]]
            loudness = np.nan_to_num(size.take(beside, mode="clip")).max(axis=2, initial=0)
            # A run can outlast a slice, so each of its two edges is noted by the slice that holds it.
            own = (zeros + first >= start) & ((zeros + first < stop) | (stop == n))
            found.append(np.c_[zeros[own] + first, loudness[own]])
    edges = [np.concatenate(found).reshape(-1, 2, 2) for found in pieces]
    return [
        one[one[..., 1].min(axis=1) > _ABRUPT * step, :, 0].astype(int)
        for one, step in zip(edges, steps, strict=True)
    ]


def without_silences(reader: SignalReader) -> SignalReader:
    silences = find_silences(reader)

    def read(start: int, stop: int) -> Array:
        values = reader.read(start, stop)
        for channel, found in enumerate(silences):
            values[np.searchsorted(found.ravel(), np.arange(start, stop), "right") % 2 == 1, channel] = np.nan
        return values

    return Derived(reader.shape, read)
