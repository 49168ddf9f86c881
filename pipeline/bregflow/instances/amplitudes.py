"""Ensembles of signals: the sizes of the k non-zeros, given their signs or phases apart.

The first j of k values must be the values for k = j, which nested instances rely on. One call of the
generator, with k as its first dimension, ensures it. A batch of generators puts an axis before that one.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bregflow.arrays import Array


def _gaussian(generator: Generator, k: int, is_complex: bool) -> Array:
    parts = generator.standard_normal((k, 1 + is_complex))
    return np.asarray(np.sqrt(np.mean(parts**2, axis=-1)))


def _high_range(generator: Generator, k: int, is_complex: bool) -> Array:
    """A uniform number times one of 1, 10, ..., 1e10 (Osher, Mao, Dong and Yin)."""
    size, decade = np.moveaxis(generator.random((k, 2)), -1, 0)
    return np.asarray((1 - size) * 10.0 ** np.floor(11 * decade))


SIGNALS: dict[str, Callable[[Generator, int, bool], Array]] = {
    "gaussian": _gaussian,
    "uniform": lambda generator, k, _: 1 - generator.random(k),
    "signs": lambda generator, k, _: np.ones(k),
    "near_signs": lambda generator, k, _: generator.uniform(0.8, 1.2, k),
    "high_range": _high_range,
    "power_law": lambda generator, k, _: 1 / np.arange(1, k + 1),
}
