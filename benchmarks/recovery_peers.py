"""The usual tools for each kind of damage. Those that no library has are written from their papers."""

import numpy as np
from scipy import fft, linalg, signal

from bregflow.signals.gaps import runs


def a_spade(clipped, window, step=4, tolerance=0.1):
    """Kitić, Bertin and Gribonval, "Sparsity and cosparsity for audio declipping" (2015), Algorithm 2.

    Blocks overlap by three quarters, the DFT is twice redundant, and the sparsity grows by `step` each time.
    """
    hop, taper = window // 4, np.sqrt(signal.windows.hann(window, sym=False))
    padded = np.pad(clipped, (window, window + -len(clipped) % hop))
    places = np.arange(0, len(padded) - window + 1, hop)[:, None] + np.arange(window)
    blocks = padded[places] * taper
    lower = np.where(padded[places] == clipped.min(), -np.inf, blocks)
    upper = np.where(padded[places] == clipped.max(), np.inf, blocks)
    active = np.flatnonzero((lower != upper).any(axis=1))
    analysis = fft.rfft(blocks[active], 2 * window, norm="ortho")
    dual = np.zeros_like(analysis)
    for k in range(step, window, step):
        sparse = analysis + dual
        sizes = np.abs(sparse)
        sparse[sizes < np.partition(sizes, -k)[:, [-k]]] = 0
        blocks[active] = fft.irfft(sparse - dual, norm="ortho")[:, :window].clip(lower[active], upper[active])
        analysis = fft.rfft(blocks[active], 2 * window, norm="ortho")
        going = np.sqrt(2) * np.linalg.norm(analysis - sparse, axis=1) > tolerance * clipped.max()
        active, analysis, dual = active[going], analysis[going], (dual + analysis - sparse)[going]
        if not active.size:
            break
    return np.bincount(places.ravel(), (blocks * taper).ravel())[window : window + len(clipped)] / 2


def _burg(x, order):
    forward, backward, taps = x[1:], x[:-1], np.ones(1)
    for _ in range(order):
        reflection = -2 * (forward @ backward) / (forward @ forward + backward @ backward)
        taps = np.append(taps, 0) + reflection * np.append(taps, 0)[::-1]
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
    return taps


def janssen(gappy, order, context, passes=3):
    """Janssen, Veldhuis and Vries, "Adaptive interpolation of discrete-time signals that can be modeled as
    autoregressive processes" (1986), gap by gap, with Burg's estimate of the model."""
    x = np.nan_to_num(gappy)
    for start, stop in runs(np.isnan(gappy)):
        around, gap = x[start - context : stop + context], slice(context, -context)
        for _ in range(passes):
            taps = _burg(around, order)
            lags = signal.correlate(taps, taps)
            around[gap] = 0
            column = np.pad(lags[order:], (0, stop - start))[: stop - start]
            around[gap] = -linalg.solve_toeplitz(column, signal.convolve(around, lags, "same")[gap])
    return x


def fsr(gappy, best=False):
    """OpenCV's frequency selective reconstruction, of an 8-bit image."""
    import cv2

    image, known = np.nan_to_num(gappy).astype(np.uint8), np.isfinite(gappy).astype(np.uint8)
    filled = np.zeros_like(image)
    cv2.setNumThreads(1)
    cv2.xphoto.inpaint(
        image, known, filled, cv2.xphoto.INPAINT_FSR_BEST if best else cv2.xphoto.INPAINT_FSR_FAST
    )
    return filled.astype(float)


def iterative_imputer(gappy):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401 (it must be asked for)
    from sklearn.impute import IterativeImputer

    return IterativeImputer(random_state=0).fit_transform(gappy)


def soft_thresholding(gappy, iterations=300):
    """Stern, Donoho and Hoch, "NMR data processing using iterative thresholding and minimum l1-norm
    reconstruction" (2007), on a spectrum of twice the length."""
    known, x = np.flatnonzero(np.isfinite(gappy)), np.pad(np.nan_to_num(gappy), (0, len(gappy)))
    for level in np.abs(fft.fft(x)).max() * np.geomspace(1, 1e-4, iterations):
        spectrum = fft.fft(x)
        x = fft.ifft(spectrum * (1 - level / np.maximum(np.abs(spectrum), level)))
        x[known] = gappy[known]
    return x[: len(gappy)]
