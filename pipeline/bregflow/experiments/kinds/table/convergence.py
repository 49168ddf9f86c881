"""Following a solve against the truth."""

import numpy as np

from bregflow.arrays import Array
from bregflow.experiments.trials.clock import CLOCK
from bregflow.solvers.core.result import Progress
from bregflow.store.blocks import Row

CURVE = ("iteration", "products", "residual", "error", "seconds")
VECTORS = tuple(f"history_{name}" for name in CURVE)


class Trace:
    """A callback for `solve` that records the columns of CURVE. Its own time is not counted."""

    def __init__(self, x0: Array) -> None:
        self._x0, self._size = x0, np.linalg.norm(x0)
        self._points: list[tuple[float, ...]] = []
        self._start = CLOCK.seconds()

    def __call__(self, progress: Progress) -> None:
        seconds = CLOCK.seconds() - self._start
        error = float(np.linalg.norm(progress.x - self._x0) / self._size)
        self._points.append((progress.iteration, progress.products, progress.residual, error, seconds))
        self._start = CLOCK.seconds() - seconds

    def outcome(self, with_curve: bool) -> Row:
        """Where the method stood at its last iteration. All methods start at x = 0, whose error is 1."""
        _, products, _, error, _ = self._points[-1] if self._points else (0, 0, 1.0, 1.0, 0.0)
        row: Row = {"method_error": error, "method_products": float(products)}
        if with_curve:
            row |= zip(VECTORS, np.array(self._points, dtype=float).reshape(-1, len(CURVE)).T, strict=True)
        return row
