"""The frames in which a chunk may be sparse."""

from functools import lru_cache

from scipy import fft

from bregflow.operators.frames import Frame, Gabor
from bregflow.operators.wavelets import FilterBank

# By number of axes: the wavelet, its levels, and the length of its coarsest atoms. The details of one Haar
# level are the differences of neighbouring samples, so their ℓ1 norm is the total variation.
_FILTER_BANKS = {
    "wavelet": {1: ("sym4", 5, 256), 2: ("framelet", 1, 6)},
    "tv": {1: ("haar", 1, 4), 2: ("haar", 1, 4)},
}
DICTIONARIES = ("fourier", *_FILTER_BANKS)

gabor = lru_cache(maxsize=32)(Gabor)


@lru_cache(maxsize=16)
def frame_for(dictionary: str, shape: tuple[int, ...], window: int) -> tuple[Frame, tuple[slice, ...]]:
    """A frame for a chunk, and the chunk's place in it.

    A frame is periodic, so it is longer by an atom. That padding is solved for like any missing sample, and
    the two ends of the chunk are not tied to each other.
    """
    if dictionary in _FILTER_BANKS:
        wavelet, level, atom = _FILTER_BANKS[dictionary][len(shape)]
        frame: Frame = FilterBank([fft.next_fast_len(n + atom, real=True) for n in shape], wavelet, level)
    else:
        hop = window * len(shape) // 4
        frame = Gabor([-(-(n + window) // hop) * hop for n in shape], window)
    return frame, tuple(slice((m - n) // 2, (m + n) // 2) for m, n in zip(frame.grid, shape, strict=True))
