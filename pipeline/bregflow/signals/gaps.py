"""Finding the gaps of a series and the holes of an image."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bregflow.arrays import Array

# A report lists at most this many gaps of a channel, the longest.
LISTED = 1000


@dataclass(frozen=True)
class Gap:
    """Missing samples from `start` up to, but without, `stop`: one index for a series, two for an image."""

    start: tuple[int, ...]
    stop: tuple[int, ...]
    length: int  # in an image, the side of the largest square that fits in the hole

    @property
    def size(self) -> int:
        """The samples in it; for a hole, roughly."""
        extent = max(stop - start for start, stop in zip(self.start, self.stop, strict=True))
        return extent if len(self.start) == 1 else extent * self.length

    def effective_length(self, shape: tuple[int, ...]) -> int:
        """A gap at an end of a series is filled from one side only, so it counts as twice as long."""
        at_an_end = len(shape) == 1 and (self.start[0] == 0 or self.stop == shape)
        return 2 * self.length if at_an_end else self.length


def runs(missing: Array) -> Array:
    """The (start, stop) of each run of True."""
    return np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)


def depths(missing: Array) -> Array:
    """The number of steps from each sample to the nearest known one, diagonal ones included."""
    if missing.all() or not missing.any():
        return np.where(missing, min(missing.shape), 0)
    return np.asarray(ndimage.distance_transform_cdt(missing, metric="chessboard"))


def roughness(values: Array, known: Array) -> Array:
    """At each known sample, the squared step from the known one before it, summed over the axes.

    It shows cheaply where a fill is likely to err.
    """
    total = np.zeros(values.shape)
    for along, seen, sums in [(values, known, total), (values.T, known.T, total.T)][: values.ndim]:
        samples = along[seen]
        sums[seen] += np.diff(samples, prepend=samples[1:2] if len(samples) > 1 else samples) ** 2
    return total


class SeriesGaps:
    """The longest gaps of a series that is seen in consecutive slices."""

    def __init__(self) -> None:
        self._longest: Array = np.empty((0, 2), np.int64)
        self._open: Array = np.empty(0, np.int64)  # the start of a gap that the next slice may continue
        self._seen = 0

    def add(self, missing: Array) -> None:
        edges = np.r_[self._open, self._seen + np.flatnonzero(np.diff(missing, prepend=len(self._open) > 0))]
        closed, self._open = np.split(edges, [len(edges) // 2 * 2])
        found = np.r_[self._longest, closed.reshape(-1, 2)]
        self._longest = found[np.argsort(found[:, 0] - found[:, 1], kind="stable")[:LISTED]]
        self._seen += len(missing)

    def longest(self) -> tuple[Gap, ...]:
        self.add(np.zeros(1, bool))
        return tuple(Gap((start,), (stop,), stop - start) for start, stop in self._longest.tolist())


class ImageGaps:
    """The widest holes of an image that is seen in consecutive strips. A hole has at least 3 × 3 pixels."""

    def __init__(self) -> None:
        self._strips: list[Array] = []

    def add(self, missing: Array) -> None:
        self._strips.append(missing)

    def longest(self) -> tuple[Gap, ...]:
        missing = np.concatenate(self._strips)
        depth = ndimage.distance_transform_cdt(missing, metric="chessboard")
        cores, count = ndimage.label(depth > 1, np.ones((3, 3)))
        depths = np.zeros(count + 1, depth.dtype)
        np.maximum.at(depths, cores[cores > 0], depth[cores > 0])
        boxes = ndimage.find_objects(cores)
        return tuple(
            Gap(
                tuple(max(side.start - 1, 0) for side in boxes[hole]),
                tuple(min(side.stop + 1, n) for side, n in zip(boxes[hole], missing.shape, strict=True)),
                2 * int(depths[hole + 1]) - 1,
            )
            for hole in np.argsort(-depths[1:], kind="stable")[:LISTED]
        )
