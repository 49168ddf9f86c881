"""How a signal is cut into overlapping chunks, and the weights that join them again.

Along each axis a chunk owns a core. It fades in over the start of its core while the chunk before fades
out, and beyond both fades it sees a guard, which gives context and is thrown away:

    guard | fade in | ........ | fade out | guard
          |<----- core ------->|
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.chunking.bridges import REACH
from bregflow.signals.selection.planning import Plan
from bregflow.signals.survey import CELL

# By number of axes. A core of sixteen guards keeps the overlap to a quarter of the work.
_SHORTEST_CORE = {1: 4096, 2: 256}
_SHORTEST_GUARD = {1: 128, 2: 8}
_GUARDS_PER_CORE = {1: 16, 2: 4}
# A span is one task. It also solves the row of chunks before it, so it has at least a few rows of its own.
_VALUES_PER_SPAN = 2**19
_FEWEST_ROWS = 4

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Chunk:
    core: Region
    extent: Region  # what it is solved over


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, ...]  # without the channels
    core: int
    guard: int

    @classmethod
    def for_plans(cls, plans: Sequence[Plan], shape: tuple[int, ...], block: int = 1) -> "Tiling":
        """Guards take in half an atom, and the far side of any gap that is too short to be bridged."""
        axes = len(shape)
        window = max(plan.blend.window for plan in plans)
        gap = min(max(plan.longest_gap for plan in plans), (2 * REACH[axes] + 2) * CELL[axes])
        guard = max(window // 2, gap, _SHORTEST_GUARD[axes])
        shortest = max(_SHORTEST_CORE[axes], *(plan.shortest_core for plan in plans))
        core = _round_up(max(_GUARDS_PER_CORE[axes] * guard, shortest), _SHORTEST_GUARD[axes])
        guard = _round_up(guard, block)
        return cls(shape, _round_up(max(core, 2 * guard), block), guard)

    def spans(self, channels: int) -> list[tuple[int, int]]:
        """Ranges of the first axis that can be recovered independently."""
        per_row = self.core * channels * int(np.prod(self.shape[1:]))
        starts = self._starts(self.shape[0])[:: max(_VALUES_PER_SPAN // per_row, _FEWEST_ROWS)]
        return list(zip(starts, [*starts[1:], self.shape[0]], strict=True))

    def chunks(self, start: int, stop: int) -> list[Chunk]:
        """Those that contribute to rows `start` to `stop`, which must be borders of cores."""
        rows = self._cuts(self.shape[0], max(start - self.core, 0), stop)
        cuts = product(rows, *(self._cuts(n, 0, n) for n in self.shape[1:]))
        return [Chunk(*zip(*cut, strict=True)) for cut in cuts]

    def rows_needed(self, start: int, stop: int) -> tuple[int, int]:
        chunks = self.chunks(start, stop)
        return chunks[0].extent[0].start, chunks[-1].extent[0].stop

    def weights(self, chunk: Chunk) -> Array:
        """Over the chunk's extent. At each sample, those of all chunks sum to 1."""
        per_axis = []
        for core, extent, n in zip(chunk.core, chunk.extent, self.shape, strict=True):
            places = np.arange(extent.start, extent.stop)
            rise = self._fade(places - core.start) if core.start else np.ones(len(places))
            per_axis.append(rise - self._fade(places - core.stop) if core.stop < n else rise)
        return np.asarray(reduce(np.multiply.outer, per_axis))

    def _fade(self, offsets: Array) -> Array:
        return np.asarray(np.sin(np.pi / 2 * np.clip((offsets + 0.5) / (2 * self.guard), 0, 1)) ** 2)

    def _starts(self, n: int) -> range:
        """A remainder under half a core joins the chunk before it."""
        return range(0, max(n - self.core // 2, 1), self.core)

    def _cuts(self, n: int, start: int, stop: int) -> list[tuple[slice, slice]]:
        starts = self._starts(n)
        wanted = starts[start // self.core : -(-stop // self.core)]
        cores = [slice(first, n if first == starts[-1] else first + self.core) for first in wanted]
        return [(c, slice(max(c.start - self.guard, 0), min(c.stop + 3 * self.guard, n))) for c in cores]


def part(rows: Array, first: int, region: Region, channel: int) -> Array:
    """A view of one channel's `region`, in an array that holds the signal's rows from `first` on."""
    return rows[..., channel][(slice(region[0].start - first, region[0].stop - first), *region[1:])]


def _round_up(value: int, unit: int) -> int:
    return -(-value // unit) * unit
