"""Seeded families of the problems that people bring to sparse solvers, for the tests and the benchmarks.

A family takes m, n and a generator, and gives an m × n array in whatever units come naturally to it.
"""

import itertools
from collections.abc import Callable

import numpy as np
import pywt
from scipy import fft

from benchmarks.instances import Instance
from bregflow.arrays import Array

Random = np.random.Generator


def _cosines(times: Array, n: int, oversampling: float = 1.0) -> Array:
    """n cosines at these times in (0, 1)."""
    return np.cos(np.pi * np.outer(times, np.arange(n) / oversampling))


def _kept_times(m: int, n: int, lost: Callable[[int, int], Array]) -> Array:
    """m of the times at which n cosines are orthogonal, or of more times than that if m is near n."""
    count = max(n, int(1.4 * m))
    return (np.delete(np.arange(count), lost(count, count - m)) + 0.5) / count


def _lags(m: int, n: int) -> Array:
    return np.subtract.outer(np.linspace(0, n - 1, m), np.arange(n))


def gaussian(m: int, n: int, random: Random) -> Array:
    return random.standard_normal((m, n)) / m**0.5


def gap(m: int, n: int, random: Random) -> Array:
    """A sum of cosines, with one stretch of its samples gone."""
    return _cosines(_kept_times(m, n, lambda count, lost: random.integers(count - lost) + np.arange(lost)), n)


def lost_packets(m: int, n: int, random: Random) -> Array:
    """The same, with the samples lost eight at a time."""

    def packets(count: int, lost: int) -> Array:
        return np.argsort(np.repeat(random.random(-(-count // 8)), 8)[:count], kind="stable")[:lost]

    return _cosines(_kept_times(m, n, packets), n)


def blur(m: int, n: int, random: Random) -> Array:
    return np.exp(-0.5 * (_lags(m, n) / random.uniform(1.5, 3.5)) ** 2)


def ricker(m: int, n: int, random: Random) -> Array:
    """Seismic deconvolution, with a wavelet of 25 to 40 Hz sampled every 2 ms."""
    u = (np.pi * random.uniform(25, 40) * 0.002 * _lags(m, n)) ** 2
    return (1 - 2 * u) * np.exp(-u)


def polynomials(m: int, n: int, random: Random) -> Array:
    """The monomials of lowest degree in six variables of different sizes, as in system identification."""
    variables = random.normal(random.uniform(-1, 1, 6), 1, (m, 6)) * np.geomspace(1, 20, 6)
    terms = (
        t for degree in itertools.count() for t in itertools.combinations_with_replacement(range(6), degree)
    )
    return np.column_stack([variables[:, term].prod(axis=1) for term in itertools.islice(terms, n)])


def raw_units(m: int, n: int, random: Random) -> Array:
    """A regression with an intercept, whose features are far from zero and span five decades."""
    A = random.normal(random.uniform(0, 10, n), 1, (m, n)) * 10 ** random.uniform(-1, 4, n)
    A[:, 0] = 1
    return A


def zeros_and_ones(m: int, n: int, random: Random) -> Array:
    return 1.0 * (random.random((m, n)) < 0.5)


def expander(m: int, n: int, random: Random) -> Array:
    """Four ones in each column."""
    return 1.0 * (np.argsort(random.random((m, n)), axis=0) < 4)


def union_of_bases(m: int, n: int, random: Random) -> Array:
    """Cosines, spikes and sines."""
    bases = np.hstack(
        [fft.idct(np.eye(m), axis=0, norm="ortho"), np.eye(m), fft.idst(np.eye(m), axis=0, norm="ortho")]
    )
    return bases[:, :n] if n > m else bases[:, random.choice(2 * m, n, replace=False)]


def oversampled_dct(m: int, n: int, random: Random) -> Array:
    return _cosines(random.random(m), n, oversampling=4)


def exponentials(m: int, n: int, random: Random) -> Array:
    """Decays, as in relaxometry. The numerical rank is about 20."""
    return np.exp(-np.outer(np.linspace(0, 5, m), np.geomspace(0.1, random.uniform(8, 12), n)))


def tomography(m: int, n: int, random: Random) -> Array:
    """Sums along random lines through a grid of pixels."""
    side = int(np.ceil(n**0.5))
    rows, columns = (part - (side - 1) / 2 for part in np.divmod(np.arange(n), side))
    angles, offsets = random.uniform(0, np.pi, (m, 1)), random.uniform(-side / 2, side / 2, (m, 1))
    return np.maximum(1 - np.abs(np.cos(angles) * rows + np.sin(angles) * columns - offsets), 0)


def compressible_image(m: int, n: int, random: Random) -> Array:
    """Random patterns on a row of an image, in Haar wavelets. Its x has a heavy tail, and no zeros."""
    size = 1 << (n - 1).bit_length()
    haar = np.concatenate(pywt.wavedec(np.eye(size), "haar", axis=1), axis=1)
    return random.choice([-1.0, 1.0], (m, size)) @ haar[:, :n]


FAMILIES = {
    family.__name__: family
    for family in (
        gaussian, gap, lost_packets, blur, ricker, polynomials, raw_units, zeros_and_ones, expander,
        union_of_bases, oversampled_dct, exponentials, tomography, compressible_image,
    )
}  # fmt: skip
SHAPES = {"wide": (1, 2), "square": (1, 1), "tall": (3, 1)}


def draw(family: str, shape: str, size: int, seed: int) -> Instance:
    """An instance whose shorter side is `size`. Each entry of x adds about as much to b."""
    random = np.random.default_rng([seed, size, *family.encode(), *shape.encode()])
    m, n = (size * side for side in SHAPES[shape])
    A, x = FAMILIES[family](m, n, random), np.zeros(n)
    if family == "compressible_image":
        x = random.standard_normal(n) / (1 + np.arange(n))
    else:
        support = random.choice(np.flatnonzero(A.any(axis=0)), max(size // 12, 2), replace=False)
        lengths = np.linalg.norm(A[:, support], axis=0)
        x[support] = random.choice([-1, 1], len(support)) * random.uniform(0.5, 2, len(support)) / lengths
    return Instance(A, x, A @ x)


def with_noise(b: Array, snr_db: float, seed: int) -> tuple[Array, float]:
    """Noisy measurements, and the noise's standard deviation."""
    deviation = float(np.linalg.norm(b) / len(b) ** 0.5 * 10 ** (-snr_db / 20))
    return b + deviation * np.random.default_rng([seed, len(b)]).standard_normal(len(b)), deviation
