"""Holes of an image, filled from their rims inward by a few sinusoids that fit the pixels nearby.

This is the frequency selective reconstruction of Seiler, Jonscher, Schöberl and Kaup, "Resampling images to a
regular grid from a non-regular subset of pixel positions using frequency selective reconstruction" (2015).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.signals.models.base import Measurements

# These were tuned on lost blocks in five photos; none changes the mean error by more than 0.3 dB.
# One fit serves a block of this side, and fades into its neighbours' with this deviation.
_BLOCK, _SPREAD = 4, 2.0
# A hole is filled in layers of this depth, and a filled pixel counts as this much of a known one.
_LAYER, _TRUST = 2, 0.6
# A pixel's weight falls by e to this power over the side of the square.
_DECAY = 14.0
# The number of sinusoids, and the fraction of each one's projection that is taken.
_ATOMS, _STEP = 50, 0.5
# The preference for low frequencies is the paper's linear one, to this power.
_POWER = 2
_BLOCKS_AT_ONCE = 256


def extrapolate(measured: Measurements, window: int) -> Array:
    """The image, from sinusoids that are fitted to squares of side `window`."""
    if not (scale := np.abs(measured.detrended).max()):
        return measured.trend
    margin, inside = window, (slice(window, -window),) * 2
    x = np.pad(measured.detrended / scale, margin).astype(np.float32)
    trust = np.pad(measured.known, margin).astype(np.float32)
    layers = np.pad(np.ceil(ndimage.distance_transform_edt(~measured.known) / _LAYER), margin)
    offsets = np.arange(window) - (window - 1) / 2
    distance = np.hypot.outer(offsets, offsets)
    nearness = np.exp(-_DECAY * distance / window).astype(np.float32)
    share = np.exp(-0.5 * (distance / _SPREAD) ** 2)
    middle = (slice(window // 2 - _BLOCK, window // 2 + _BLOCK),) * 2
    total, shares = np.zeros((2, *x.shape))
    for layer in range(1, int(layers.max()) + 1):
        rim = layers == layer
        places = np.argwhere(rim) // _BLOCK
        blocks = np.unravel_index(np.unique(np.ravel_multi_index(tuple(places.T), x.shape)), x.shape)
        corners = np.transpose(blocks) * _BLOCK - (window - _BLOCK) // 2
        for first in range(0, len(corners), _BLOCKS_AT_ONCE):
            rows, columns = corners[first : first + _BLOCKS_AT_ONCE].T
            pixels, weights = (sliding_window_view(v, (window, window))[rows, columns] for v in (x, trust))
            fitted = _fit(pixels, weights * nearness)[:, *middle] * share[middle]
            at = (rows[:, None, None] + np.r_[middle[0]][:, None], columns[:, None, None] + np.r_[middle[1]])
            np.add.at(total, at, fitted)
            np.add.at(shares, at, np.broadcast_to(share[middle], fitted.shape))
        x[rim], trust[rim] = total[rim] / shares[rim], _TRUST
    return np.asarray(measured.trend + scale * x[inside].astype(np.float64))


def _fit(pixels: Array, weights: Array) -> Array:
    """For each square, the sum of sinusoids that matching pursuit finds under its weights."""
    side = pixels.shape[-1]
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    level = np.sum(weights * pixels, axis=(1, 2), keepdims=True)
    residual, leakage = fft.rfftn(weights * (pixels - level), axes=(2, 1)), fft.fft2(weights)
    frequency = np.hypot.outer(fft.rfftfreq(side), fft.fftfreq(side))
    prior = ((1 - np.sqrt(2) * frequency).clip(0) ** (2 * _POWER)).astype(np.float32)
    spectra = _pursue(np.ascontiguousarray(residual), leakage, prior, _ATOMS, _STEP)
    return np.asarray(level + 2 * fft.ifft2(spectra, norm="forward").real)


@kernel
def _pursue(residuals: Array, leakages: Array, prior: Array, atoms: int, step: float) -> Array:
    """The spectra are of real squares, so a residual has only the rows up to the highest frequency."""
    half, side = prior.shape
    spectra = np.zeros(leakages.shape, np.complex64)
    leak_real, leak_imag = np.empty((2, side, 2 * side), np.float32)
    scores = np.empty((half, side), np.float32)
    # Floats that are not negative are ordered as their bits are, and a search for an integer vectorises.
    ranks = scores.reshape(-1).view(np.int32)
    for square in range(len(residuals)):
        real, imag = residuals[square].real.copy(), residuals[square].imag.copy()
        for row in range(side):
            for column in range(2 * side):
                value = leakages[square, row, column - side]
                leak_real[row, column], leak_imag[row, column] = value.real, value.imag
        u, v, a, b = 0, 0, np.float32(0), np.float32(0)
        for _ in range(atoms):
            for row in range(half):
                p, q = leak_real[(row - u) % side, side - v :], leak_imag[(row - u) % side, side - v :]
                r, s = leak_real[(row + u) % side, v:], leak_imag[(row + u) % side, v:]
                for k in range(side):
                    real[row, k] -= a * (p[k] + r[k]) - b * (q[k] - s[k])
                    imag[row, k] -= a * (q[k] + s[k]) + b * (p[k] - r[k])
                    scores[row, k] = prior[row, k] * (real[row, k] ** 2 + imag[row, k] ** 2)
            best = 0
            for k in range(len(ranks)):
                best = max(best, int(ranks[k]) * 2**32 + k)
            u, v = divmod(best & 0xFFFFFFFF, side)
            size = np.float32(step if 2 * u % side or 2 * v % side else step / 2)
            a, b = size * real[u, v], size * imag[u, v]
            spectra[square, u, v] += complex(a, b)
    return spectra
