"""Kinds of noise. Each takes real measurements and gives a noise of exactly the norm asked for."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from bregflow.arrays import Array

Noise = Callable[[Generator, Array, float], Array]

# The fraction of the measurements that impulsive noise strikes.
_IMPULSES = 0.05


def _scaled(draw: Callable[[Generator, int], Array]) -> Noise:
    def noise(generator: Generator, clean: Array, norm: float) -> Array:
        values = draw(generator, clean.size)
        return np.asarray(values * (norm / np.linalg.norm(values)))

    return noise


def _impulses(generator: Generator, size: int) -> Array:
    struck = generator.permutation(size) < max(1, round(_IMPULSES * size))
    return np.asarray(struck * generator.standard_normal(size))


def _quantization(generator: Generator, clean: Array, norm: float) -> Array:
    """Rounding to odd multiples of half a step, which, unlike whole multiples, can reach any SNR."""

    def error(step: float) -> Array:
        return np.asarray(step * (np.floor(clean / step) + 0.5) - clean)

    # No error exceeds half a step, so the first is too fine; the norm is continuous in the step.
    fine = coarse = norm / clean.size**0.5
    while np.linalg.norm(error(coarse)) < norm:
        fine, coarse = coarse, 2 * coarse
    return error(brentq(lambda step: np.linalg.norm(error(step)) - norm, fine, coarse, xtol=1e-14 * fine))


NOISES: dict[str, Noise] = {
    "gaussian": _scaled(lambda generator, size: generator.standard_normal(size)),
    "laplace": _scaled(lambda generator, size: generator.laplace(size=size)),
    "impulsive": _scaled(_impulses),
    "quantization": _quantization,
}


def add_noise(name: str, generator: Generator, clean: Array, snr_db: float) -> Array:
    """Measurements with 20·log10(‖clean‖/‖noise‖) = `snr_db`. A complex one counts as two real ones."""
    norm = float(np.linalg.norm(clean)) * 10 ** (-snr_db / 20)
    if norm == 0:
        return clean
    noise = NOISES[name](generator, np.ascontiguousarray(clean).view(np.float64), norm)
    return np.asarray(clean + noise.view(clean.dtype))
