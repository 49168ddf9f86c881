"""Anderson's acceleration (1965) of z ← z + g(z), regularized as by Fu, Zhang and Boyd (2020).

The next point is the combination of the last few steps whose residual g would be least if g were linear.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel
from bregflow.solvers.core.vector_kernels import add_product, correlate, dot

# Iterations fall by a quarter from a memory of 10 to one of 25, and little beyond. Long vectors get the
# shorter memory, as reading it then costs more than the rest of an iteration.
_MEMORY, _SHORT_MEMORY, _LONG = 25, 10, 20_000
# Where g hardly changes from step to step, this keeps the extrapolation from running away.
_RIDGE = 1e-6


class Anderson:
    """The differences of recent residuals and images, scaled to length 1 and kept in single precision."""

    def __init__(self, z: Array) -> None:
        size = z.view(np.float64).size
        memory = _MEMORY if size < _LONG else _SHORT_MEMORY
        residuals, images = np.empty((2, memory, size), np.float32)
        self._history, self._last = (residuals, images, np.empty((memory, memory))), np.zeros((2, size))
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def shift(self, offset: Array) -> None:
        """Take note that a constant has been added to the function g."""
        self._last += offset.view(np.float64)

    def next(self, z: Array, g: Array) -> Array:
        """The point to go to from z, whose residual is g."""
        new = z + g
        _extrapolate(*self._history, self._last, self._count, g.view(np.float64), new.view(np.float64))
        self._count += 1
        return new


@kernel
def _extrapolate(
    residuals: Array,
    images: Array,
    gram: Array,
    last: Array,
    count: int,
    g: Array,
    image: Array,
) -> None:
    """Remember g and its image z + g, and replace the image by the best combination."""
    used, slot = min(count, len(gram)), (count - 1) % len(gram)
    last_g, last_image, change, move = last[0], last[1], 0.0, 0.0
    for j in range(g.size):
        change += (g[j] - last_g[j]) ** 2
        move += (image[j] - last_image[j]) ** 2
    scale = np.sqrt(change + _RIDGE * move) if count and move else 1.0
    target = np.empty(g.size, np.float32)
    for j in range(g.size):
        residuals[slot, j], images[slot, j] = (g[j] - last_g[j]) / scale, (image[j] - last_image[j]) / scale
        last_g[j], last_image[j], target[j] = g[j], image[j], g[j] / scale
    if not count:
        return
    weights = np.empty(used, np.float32)
    correlate(residuals[:used], residuals[slot], weights)
    for i in range(used):
        gram[slot, i] = gram[i, slot] = weights[i]
    gram[slot, slot] = 1 + _RIDGE
    correlate(residuals[:used], target, weights)
    _solve(gram, weights)
    target[:] = 0
    add_product(images, weights, target)
    for j in range(g.size):
        image[j] -= scale * target[j]


@kernel
def _solve(gram: Array, right: Array) -> None:
    """In place, by Cholesky's method: at this size a call to LAPACK costs more than the arithmetic."""
    size = right.size
    L, z = np.empty((size, size)), right.astype(np.float64)
    for i in range(size):
        for j in range(i):
            L[i, j] = (gram[i, j] - dot(L[i, :j], L[j])) * L[j, j]
        L[i, i] = 1 / np.sqrt(max(gram[i, i] - dot(L[i, :i], L[i]), _RIDGE))  # kept as its inverse
        z[i] = (z[i] - dot(L[i, :i], z)) * L[i, i]
    for i in range(size - 1, -1, -1):
        right[i] = weight = z[i] * L[i, i]
        for j in range(i):
            z[j] -= weight * L[i, j]
