"""Drawing an instance from its recipe."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import structure_of


@dataclass(frozen=True)
class Instance:
    """The problem of finding `x0` from `A` and `b`. One read from a store has the stored solution `x` too."""

    A: Any
    b: Array
    x0: Array
    checksum: int
    x: Array | None = None


def draw_matrix(recipe: Recipe) -> tuple[Any, int]:
    """The matrix, and the CRC-32 of the random draws behind it."""
    ensemble = MATRICES[recipe.matrix]
    A, draws = ensemble.draw(recipe.stream("matrix"), recipe.m, recipe.n, recipe.domain == "complex")
    return A, zlib.crc32(np.ascontiguousarray(draws).data)


def draw_values(recipe: Recipe, count: int) -> Array:
    """Values of the `signal` ensemble, with their signs or phases."""
    sizes = SIGNALS[recipe.signal](recipe.stream("values"), count, recipe.domain == "complex")
    if recipe.domain == "nonnegative":
        return sizes
    turns = recipe.stream("signs").random(count)
    phases = np.exp(2j * np.pi * turns) if recipe.domain == "complex" else np.where(turns < 0.5, 1.0, -1.0)
    return np.asarray(sizes * phases)


def draw_signal(recipe: Recipe, values: Callable[[Recipe, int], Array] = draw_values) -> tuple[Array, Array]:
    """The ordered support and the values on it."""
    structure = structure_of(recipe.structure_keys)
    return structure.draw(recipe.n, recipe.k, recipe.stream, partial(values, recipe))


def scatter(n: int, support: Array, values: Array) -> Array:
    """The vector of length n that has `values` on `support`."""
    x = np.zeros(n, dtype=values.dtype)
    x[support] = values
    return x


def measure(A: Any, checksum: int, support: Array, values: Array) -> Instance:
    """The noiseless instance of a matrix and a signal."""
    x0 = scatter(A.shape[1], support, values)
    return Instance(A, A @ x0, x0, checksum)


def draw(recipe: Recipe) -> Instance:
    return measure(*draw_matrix(recipe), *draw_signal(recipe))
