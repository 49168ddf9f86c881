"""Coil sensitivities, from the calibration region or from an image. Their squares sum to 1, or 0."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander
from scipy import fft, linalg

from bregflow.arrays import Array
from bregflow.operators import MultiCoil
from bregflow.signals.mri.sampling import Region

# The customary values: the side of a kernel, the least singular value of the signal as a fraction of the
# largest, and the least eigenvalue of a pixel that holds any.
_KERNEL, _SIGNAL, _SUPPORT = 6, 0.02, 0.8
# The blurred images are nearly the eigenvectors already. These steps gain up to 0.3 dB.
_POWER_STEPS = 6
# Along each axis. On a simulated scan with little noise, 4 loses 3 dB.
_DEGREE = 6
_RIDGE = 1e-6


def coil_images(kspace: Array) -> Array:
    """The centred unitary inverse DFT."""
    return np.asarray(fft.fftshift(fft.ifft2(fft.ifftshift(kspace, (-2, -1)), norm="ortho"), (-2, -1)))


def root_sum_of_squares(images: Array) -> Array:
    return np.asarray(np.linalg.norm(images, axis=0))


def normalized(maps: Array) -> Array:
    sizes = root_sum_of_squares(maps)
    return np.asarray(maps / np.where(sizes > 0, sizes, 1), np.complex64, order="C")


def blurred(kspace: Array, calibration: Region, centre: tuple[int, int]) -> Array:
    """The images of the calibration region. Its window is a triangle, so a positive image stays positive."""
    sides = [
        np.maximum(1 - np.abs(np.arange(n) - at) / max(min(at - part.start + 1, part.stop - at), 1), 0)
        for n, part, at in zip(kspace.shape[-2:], calibration, centre, strict=True)
    ]
    return coil_images(kspace * np.outer(*sides).astype(np.float32))


def espirit(calibration: Array, start: Array) -> Array:
    """At each pixel, the leading eigenvector of the projection onto the calibration data's patches.

    Uecker et al., "ESPIRiT: an eigenvalue approach to autocalibrating parallel MRI" (2014). The power method
    begins at the coil images `start`, so the maps take on the phase of those.
    """
    coils, *grid = start.shape
    kernel = [min(_KERNEL, side // 2) for side in calibration.shape[1:]]
    patches = sliding_window_view(calibration, kernel, (1, 2)).transpose(3, 4, 0, 1, 2)
    patches = patches.reshape(kernel[0] * kernel[1] * coils, -1)
    squares, vectors = linalg.eigh(patches @ patches.conj().T, driver="evd")
    signal = vectors[:, squares > _SIGNAL**2 * squares[-1]]
    projection = (signal @ signal.conj().T).reshape(*kernel, coils, *kernel, coils) / kernel[0] / kernel[1]
    # Averaged over the places in a patch, it is a convolution: in the image, a matrix at each pixel.
    taps = np.zeros((2 * kernel[0] - 1, 2 * kernel[1] - 1, coils, coils), np.complex64)
    for row, column in np.ndindex(*kernel):
        placed = taps[kernel[0] - 1 - row :, kernel[1] - 1 - column :]
        placed[: kernel[0], : kernel[1]] += projection[..., row, column, :]
    down, across = (
        np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, np.arange(1 - k, k)) / n).astype(np.complex64)
        for n, k in zip(grid, kernel, strict=True)
    )
    maps = normalized(start)
    for row, waves in enumerate(down):
        matrices = (across @ np.tensordot(waves, taps, 1).reshape(-1, coils**2)).reshape(-1, coils, coils)
        leading = maps[:, row]
        for _ in range(_POWER_STEPS):
            product = (matrices @ leading.T[..., None])[..., 0].T
            leading = normalized(product)
        maps[:, row] = leading * (root_sum_of_squares(product) > _SUPPORT)
    return maps


class PolynomialMaps:
    """Maps fitted to all the measurements, given the image.

    Ying and Sheng, "Joint image reconstruction and sensitivity estimation in SENSE" (2007). ESPIRiT's maps
    are periodic, and so are wrong where the object reaches the edge of the image. Polynomials are not.
    """

    def __init__(self, mask: Array) -> None:
        down, across = (legvander(np.linspace(-1, 1, side), _DEGREE).T for side in mask.shape)
        self._terms = np.einsum("ar,bc->abrc", down, across).reshape(-1, *mask.shape).astype(np.float32)
        self._measure = MultiCoil(self._terms, mask)

    def fit(self, x: Array, b: Array) -> Array:
        """By least squares, for an image and each coil's measurements in turn. They are not normalized."""
        design = self._measure.forward(x.ravel()).reshape(len(self._terms), -1)
        adjoint = design.conj()
        gram = (adjoint @ design.T).astype(np.complex128)
        gram += (_RIDGE * gram[0, 0] or 1) * np.eye(len(gram))
        weights = np.linalg.solve(gram, adjoint @ b.reshape(-1, design.shape[1]).T).T.astype(np.complex64)
        return np.tensordot(weights.real, self._terms, 1) + 1j * np.tensordot(weights.imag, self._terms, 1)
