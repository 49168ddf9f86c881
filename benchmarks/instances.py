"""The seeded instances that the solver benchmarks share."""

from typing import Any, NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.operators import PartialDCT


class Instance(NamedTuple):
    A: Any
    x: Array
    b: Array


def planted(generator: np.random.Generator, A: Any, values: Array) -> Instance:
    x = np.zeros(A.shape[1])
    x[generator.choice(len(x), len(values), replace=False)] = values
    return Instance(A, x, A @ x)


def gaussian(n: int, m: int, k: int, seed: int) -> Instance:
    """An ordinary C-ordered array, and Gaussian values."""
    generator = np.random.default_rng([seed, n, m, k])
    return planted(generator, generator.standard_normal((m, n)) / m**0.5, generator.standard_normal(k))


def dct(n: int, m: int, k: int, seed: int, decades: int = 0) -> Instance:
    """Values uniform on (−1, 1), each times a random power of ten up to 10^decades."""
    generator = np.random.default_rng([seed, n, m, k])
    A = PartialDCT(n, np.sort(generator.choice(n, m, replace=False)))
    return planted(generator, A, generator.uniform(-1, 1, k) * 10.0 ** generator.integers(0, decades + 1, k))


def error(x: Array, truth: Array) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))
