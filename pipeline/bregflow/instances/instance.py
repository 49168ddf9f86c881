"""Drawing an instance from its recipe."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.instances.recipe import Recipe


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


def draw_support(recipe: Recipe) -> Array:
    return recipe.stream("support").permutation(recipe.n)[: recipe.k]


def draw_signal(recipe: Recipe) -> tuple[Array, Array]:
    """The ordered support and the values on it."""
    support = draw_support(recipe)
    sizes = SIGNALS[recipe.signal](recipe.stream("values"), recipe.k, recipe.domain == "complex")
    if recipe.domain == "nonnegative":
        return support, sizes
    turns = recipe.stream("signs").random(recipe.k)
    phases = np.exp(2j * np.pi * turns) if recipe.domain == "complex" else np.where(turns < 0.5, 1.0, -1.0)
    return support, sizes * phases


def scatter(n: int, support: Array, values: Array) -> Array:
    """The vector of length n that has `values` on `support`."""
    x = np.zeros(n, dtype=values.dtype)
    x[support] = values
    return x


def draw(recipe: Recipe) -> Instance:
    """A noiseless instance."""
    A, checksum = draw_matrix(recipe)
    x0 = scatter(recipe.n, *draw_signal(recipe))
    return Instance(A, A @ x0, x0, checksum)
