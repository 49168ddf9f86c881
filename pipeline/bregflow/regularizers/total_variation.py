"""Total variation (Rudin, Osher and Fatemi 1992)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bregflow.arrays import Array
from bregflow.operators.base import Operator, signal_shape
from bregflow.operators.differences import Differences
from bregflow.regularizers.analysis import Analysis, Synthesis
from bregflow.regularizers.base import DualNorm, Regularizer
from bregflow.regularizers.groups import GroupL1
from bregflow.regularizers.l1 import L1


class TotalVariation(Regularizer):
    """J(x) = Σ‖∇x‖, by forward differences that stop at the edges.

    Args:
        shape: That of an image, which is flattened row by row. Left out, x is a signal.
        isotropic: Whether a pixel's gradient counts by its length, or else by the sum of its absolute values.

    Examples:
        >>> bregflow.TotalVariation().value(np.array([0.0, 0, 2, 2, 1]))
        3.0
    """

    def __init__(self, shape: int | Sequence[int] | None = None, *, isotropic: bool = True) -> None:
        self.shape = None if shape is None else signal_shape(shape)
        self.isotropic = isotropic

    def value(self, x: Array) -> float:
        return self._on_grid(x.size).value(x.ravel())

    def prox(self, v: Array, t: float) -> Array:
        return self._on_grid(v.size).prox(v.ravel(), t).reshape(v.shape)

    def for_size(self, n: int) -> Analysis:
        return self._on_grid(n).for_size(n)

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm:
        return self._on_grid(v.size).dual_norm(v, p)

    def _on_grid(self, n: int) -> "GridVariation":
        return GridVariation(self.shape or (n,), self.isotropic)


class GridVariation(Analysis):
    """Total variation once the shape is known."""

    transform: Differences
    ignores_constants = True

    def __init__(self, grid: tuple[int, ...], isotropic: bool) -> None:
        grid = tuple(side for side in grid if side > 1) or (1,)
        self.transform = Differences(grid)
        self.is_signal = len(grid) == 1
        pixels = np.arange(self.transform.shape[1])
        self.outer = GroupL1(np.tile(pixels, len(grid))) if isotropic and not self.is_signal else L1()
        self.norm = 2 * len(grid) ** 0.5

    def has_exact_prox(self, v: Array) -> bool:
        return self.is_signal and v.dtype.kind != "c"

    def prox(self, v: Array, t: float) -> Array:
        if not self.has_exact_prox(v):
            return super().prox(v, t)
        from bregflow.regularizers.taut_string import taut_string  # Imports Numba.

        return taut_string(np.ascontiguousarray(v, np.float64), float(t))

    def synthesis(self) -> Synthesis | None:
        """The first entry, which is free, and then the jumps."""
        n = self.transform.shape[1]
        weights = np.minimum(np.arange(n), 1.0)
        return (
            Synthesis(_RunningSum((n, n)), partial(np.diff, prepend=0), weights) if self.is_signal else None
        )

    def lift(self, v: Array) -> Array:
        if self.is_signal:
            return -np.cumsum(v - v.mean())
        return self.transform.forward(self.transform.solve_poisson(v))

    def unpenalized(self, x: Array) -> float:
        return float(abs(x.mean()) * len(x))


class _RunningSum(Operator):
    def forward(self, x: Array) -> Array:
        return np.cumsum(x, axis=-1)

    def backward(self, y: Array) -> Array:
        return np.cumsum(y[..., ::-1], axis=-1)[..., ::-1]
