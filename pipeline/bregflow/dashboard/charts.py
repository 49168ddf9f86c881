"""A figure as plain data. `render.interactive` draws it in a browser, and `render.printed` on paper."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bregflow.arrays import Array

Item = TypeVar("Item")
Marker = Literal["circle", "square", "diamond", "triangle-up", "x", "circle-open", ""]

# Okabe and Ito's colours, which stay apart under every kind of colour vision, and then five of Paul Tol's.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c7b00"),
    *("#882255", "#332288", "#117733", "#aa4499", "#ee6677"),
)
BLUE, VERMILION = PALETTE[:2]
BLACK, GREY = "#111111", "#8a8f98"
# Lightness changes one way along the first two, so they work in greyscale, and a black curve shows on all.
SUCCESS = ("#fdeccd", "#a9cbe0", "#3f8cc4")
MAGNITUDE = ("#fdf3a0", "#b5de5a", "#5cc871", "#22a08b", "#2c7a96", "#4a5a9e")
SIGNED = ("#b35806", "#f1a340", "#f0eeea", "#67a9cf", "#2166ac")
# More markers than this hide their line.
MOST_MARKERS = 30


@dataclass(frozen=True)
class Axis:
    """`names` label the positions 0, 1, 2… With `window`, a zoom puts its range in the URL under that key."""

    label: str
    range: tuple[float, float] | None = None
    log: bool = False
    dates: bool = False
    names: Sequence[str] = ()
    window: str = ""
    # The axis's units for each unit of the window, such as seconds for each sample.
    unit: float = 1.0


DELTA = Axis("undersampling δ = m/n", (0, 1))
MEASUREMENTS = Axis("measurements m")


@dataclass(frozen=True)
class Series:
    """A line, markers or both. An interval is a band around a line, and bars around bare markers."""

    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str = BLUE
    line: Literal["solid", "dash", "dot", ""] = "solid"
    marker: Marker = ""
    interval: tuple[ArrayLike, ArrayLike] | None = None
    thin: bool = False
    legend: bool = True
    # Whether the interval is one of x, around bare markers.
    sideways: bool = False

    @property
    def banded(self) -> bool:
        return bool(self.line and np.isfinite(np.asarray(self.y, float)).sum() > 1)


def numbered(
    place: int, name: str, x: ArrayLike, y: ArrayLike, interval: tuple[ArrayLike, ArrayLike] | None = None
) -> Series:
    """One of several like series, told apart by its marker as well as its colour."""
    markers: tuple[Marker, ...] = ("circle", "square", "diamond", "triangle-up")
    marker = markers[place % len(markers)] if np.size(x) <= MOST_MARKERS else ""
    return Series(name, x, y, colour_of(place), "solid", marker, interval)


def spaced(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many of the items, evenly spaced, with the first and the last."""
    return (
        [items[place] for place in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]
        if len(items)
        else []
    )


def colour_of(place: int) -> str:
    return PALETTE[place % len(PALETTE)]


@dataclass(frozen=True)
class Boxes:
    """Hatched rectangles, as rows of left, right, bottom and top: places where there is nothing to show."""

    name: str
    corners: Array


@dataclass(frozen=True)
class Scale:
    """Values to colours. With `names`, the values are positions in it, and each has a colour of its own."""

    label: str
    colours: Sequence[str] = MAGNITUDE
    range: tuple[float, float] | None = None
    log: bool = False
    names: Sequence[str] = ()


def log_ticks(low: float, high: float) -> dict[float, str]:
    """Round numbers between two powers of ten, by their own power, and few enough to read."""
    if high - low > 2.5:
        stride = int(high - low) // 8 + 1
        marks = [10.0**power for power in range(math.ceil(low), math.floor(high) + 1) if power % stride == 0]
    else:
        factors = (1, 2, 5) if high - low > 0.9 else (1, 1.5, 2, 3, 5, 7)
        near = (
            factor * 10.0**power
            for power in range(math.floor(low), math.ceil(high) + 1)
            for factor in factors
        )
        marks = [mark for mark in near if low <= math.log10(mark) <= high]
    marks = marks if len(marks) > 1 else [10**low, 10**high]
    return {math.log10(mark): re.sub(r"e\+?(-?)0?", r"e\1", f"{mark:.4g}") for mark in marks}


def _edges(centres: Array, lone: float) -> Array:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([lone / 2])
    inner = centres[:-1] + np.diff(centres) / 2
    return np.concatenate([[centres[0] - halves[0]], inner, [centres[-1] + halves[-1]]])


@dataclass(frozen=True)
class Tiles:
    """A map, in which each column has its own heights. A value of NaN leaves its tile bare.

    `facts` are shown on hover, by label. A click follows `link`, completed by the facts that `keys` name.
    """

    x: Array
    y: Array
    values: Array
    scale: Scale
    facts: pd.DataFrame = field(default_factory=pd.DataFrame)
    link: str = ""
    keys: Sequence[str] = ()
    # The width and height of a tile that has no neighbour to take them from.
    lone: Sequence[float] = (0.05, 0.05)

    def columns(self) -> Iterator[tuple[Array, Array, Array]]:
        """Each column's two sides, the edges of its tiles from the bottom up, and their positions."""
        order = np.lexsort((self.y, self.x))
        centres, starts = np.unique(self.x[order], return_index=True)
        sides = _edges(centres, self.lone[0])
        for place, rows in enumerate(np.split(order, starts[1:])):
            yield sides[place : place + 2], _edges(self.y[rows], self.lone[1]), rows

    def corners(self, chosen: Array) -> Array:
        """The rectangles of the tiles at which `chosen` is true."""
        parts = [
            np.column_stack([np.tile(sides, (len(rows), 1)), edges[:-1], edges[1:]])[chosen[rows]]
            for sides, edges, rows in self.columns()
        ]
        return np.concatenate(parts)

    def shades(self) -> tuple[Array, float, float]:
        """The values on the scale that colours are spread over, which may be log₁₀, and its two ends."""
        values = np.where(np.isfinite(self.values), self.values, np.nan)
        if self.scale.log:
            values = np.log10(np.where(values > 0, values, np.nan))
        if self.scale.names:
            return values, -0.5, len(self.scale.names) - 0.5
        if self.scale.range:
            return values, *self.scale.range
        low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0.0, 0.0)
        return (values, low, high) if low < high else (values, low - 0.5, high + 0.5)

    def ticks(self) -> Mapping[float, str]:
        """The marks of the colour bar, or none if plain numbers will do."""
        if not self.scale.log:
            return dict(enumerate(self.scale.names))
        return log_ticks(*self.shades()[1:])


@dataclass(frozen=True)
class Raster:
    """8-bit RGB pixels, of which the first lies at `left` and `top`, and each stands for `step` squared."""

    pixels: Array
    left: int = 0
    top: int = 0
    step: int = 1


Layer = Series | Boxes | Tiles | Raster


@dataclass(frozen=True)
class Chart:
    """Layers are drawn in order. `width` is the chart's share of a wide page."""

    title: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    note: str = ""
    width: Literal["third", "half", "full"] = "half"
