"""Gaps so long that a chunk in their middle would know nothing. They get the level on either side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array
from bregflow.signals.methods import interpolation
from bregflow.signals.survey import CELL, Survey

# A cell is bridged when no sample is known within this many cells, by number of axes.
REACH = {1: 4, 2: 2}


@dataclass(frozen=True)
class Bridges:
    """Cells of the survey's grid, by flat index. Only those that matter are held, as plans are stored."""

    grid: tuple[int, ...]
    void: tuple[int, ...]  # the bridged cells
    levels: tuple[tuple[int, float], ...]  # of the bridged cells and their neighbours

    @classmethod
    def of(cls, survey: Survey) -> "Bridges | None":
        occupied = survey.known > 0
        cells = ~ndimage.maximum_filter(occupied, 2 * REACH[occupied.ndim] + 1)
        if not (cells.any() and occupied.any()):
            return None
        levels = interpolation.linear(survey.sums / np.maximum(survey.known, 1), occupied)
        near = np.flatnonzero(ndimage.maximum_filter(cells, 3))
        pairs = tuple(zip(near.tolist(), levels.flat[near].tolist(), strict=True))
        return cls(cells.shape, tuple(np.flatnonzero(cells).tolist()), pairs)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        cells, levels = np.zeros(self.grid, bool), np.zeros(self.grid)
        cells.flat[list(self.void)] = True
        levels.flat[[cell for cell, _ in self.levels]] = [level for _, level in self.levels]
        return cells, levels

    def applied(self, values: Array, corner: list[int]) -> Array:
        """`values`, which start at `corner` of the signal, with the bridged cells set to the level."""
        places = [np.arange(first, first + n) for first, n in zip(corner, values.shape, strict=True)]
        cells, levels = self._maps
        bridged = cells[np.ix_(*[place // CELL[values.ndim] for place in places])]
        in_cells = (np.argwhere(bridged) + corner + 0.5) / CELL[values.ndim] - 0.5
        values = values.copy()
        values[bridged] = ndimage.map_coordinates(levels, in_cells.T, order=1, mode="nearest")
        return values
