"""Gaps so long that a chunk in their middle would know nothing.

They get the level on either side, or follow the other channels if those explain this one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.signals.methods import interpolation
from bregflow.signals.models.base import Measurements
from bregflow.signals.survey import CELL, Survey

# By number of axes: a gap is bridged if it has a cell with no known sample within this many cells, and the
# bridge then ends this many cells short of each side.
REACH, _MARGIN = {1: 16, 2: 2}, {1: 4, 2: 2}
# A bridge follows the companions if they explain this fraction of the variance, with so many samples for
# each.
_EXPLAINED, _SAMPLES_PER_COMPANION = 0.5, 50


@dataclass(frozen=True)
class Bridges:
    """Cells of the survey's grid, by flat index. Only those that matter are held, as plans are stored."""

    grid: tuple[int, ...]
    void: tuple[int, ...]  # the bridged cells
    levels: tuple[tuple[int, float], ...]  # of the bridged cells and their neighbours
    regression: tuple[float, ...] = ()  # a coefficient for each companion, and a constant

    @classmethod
    def of(cls, survey: Survey) -> "Bridges | None":
        occupied = survey.known > 0
        reach, margin = REACH[occupied.ndim], _MARGIN[occupied.ndim]
        cells = ndimage.maximum_filter(
            ~ndimage.maximum_filter(occupied, 2 * reach + 1), 2 * (reach - margin) + 1
        )
        if not (cells.any() and occupied.any()):
            return None
        levels = interpolation.linear(survey.sums / np.maximum(survey.known, 1), occupied)
        near = np.flatnonzero(ndimage.maximum_filter(cells, 3))
        pairs = tuple(zip(near.tolist(), levels.flat[near].tolist(), strict=True))
        return cls(cells.shape, tuple(np.flatnonzero(cells).tolist()), pairs)

    def following(self, excerpts: Sequence[Measurements]) -> "Bridges":
        rows = np.concatenate(
            [
                np.c_[one.companions.reshape(one.values.size, -1), one.values.ravel()]
                for one in excerpts
                if one.companions is not None
            ]
        )
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) < _SAMPLES_PER_COMPANION * rows.shape[1]:
            return self
        means = rows.mean(axis=0)
        others, own = (rows - means)[:, :-1], (rows - means)[:, -1]
        slopes = np.linalg.lstsq(others, own)[0]
        if np.var(own - others @ slopes) > (1 - _EXPLAINED) * np.var(own):
            return self
        return replace(self, regression=(*slopes.tolist(), float(means[-1] - means[:-1] @ slopes)))

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        cells, levels = np.zeros(self.grid, bool), np.zeros(self.grid)
        cells.flat[list(self.void)] = True
        levels.flat[[cell for cell, _ in self.levels]] = [level for _, level in self.levels]
        return cells, levels

    def applied(self, values: Array, corner: list[int], companions: Array | None) -> Array:
        """`values`, which start at `corner` of the signal, with the bridged cells filled in."""
        places = [np.arange(first, first + n) for first, n in zip(corner, values.shape, strict=True)]
        cells, levels = self._maps
        bridged = cells[np.ix_(*[place // CELL[values.ndim] for place in places])]
        in_cells = (np.argwhere(bridged) + corner + 0.5) / CELL[values.ndim] - 0.5
        values = values.copy()
        values[bridged] = ndimage.map_coordinates(levels, in_cells.T, order=1, mode="nearest")
        if self.regression and companions is not None:
            predicted = companions @ self.regression[:-1] + self.regression[-1]
            values = np.where(bridged & np.isfinite(predicted), predicted, values)
        return values
