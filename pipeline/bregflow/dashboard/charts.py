"""A figure as plain data. `render.interactive` draws it in a browser, and `render.printed` on paper."""

import colorsys
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bregflow.arrays import Array

Item = TypeVar("Item")
Marker = Literal["circle", "square", "diamond", "triangle-up", "triangle-down", "x", "circle-open", ""]

# Okabe and Ito's colours, which stay apart under every kind of colour vision, and then five of Paul Tol's.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c7b00"),
    *("#882255", "#332288", "#117733", "#aa4499", "#ee6677"),
)
BLUE, VERMILION = PALETTE[:2]
BLACK, GREY = "#111111", "#8a8f98"
# On every map of results, blue is the better end. A black curve shows on all of these colours.
HIGH_IS_GOOD = ("#fdeccd", "#a9cbe0", "#3f8cc4")
LOW_IS_GOOD = HIGH_IS_GOOD[::-1]
SIGNED = ("#b35806", "#f1a340", "#f0eeea", "#67a9cf", "#2166ac")
# For pictures of a size, such as a spectrogram: five stops of Smith and van der Walt's magma.
INTENSITY = ("#000004", "#51127c", "#b73779", "#fc8961", "#fcfdbf")
# More markers than this hide their line.
MOST_MARKERS = 30
_LEVELS = 48
# In inches: a column of most journals (86 mm), and their page.
WIDTHS = {"column": 3.4, "page": 7.0}


@dataclass(frozen=True)
class Axis:
    """`names` label the positions 0, 1, 2… With `window`, a zoom puts its range in the URL under that key."""

    label: str
    range: tuple[float, float] | None = None
    log: bool = False
    dates: bool = False
    names: Sequence[str] = ()
    window: str = ""
    # The axis's units for each unit of the window, such as seconds for each sample, and where its 0 lies.
    unit: float = 1.0
    origin: float = 0.0

    def placed(self, values: ArrayLike) -> Array:
        """On an axis of dates, numbers are seconds since 1970."""
        array = np.asarray(values)
        is_seconds = self.dates and array.dtype.kind in "if"
        return np.round(1e3 * array).astype("datetime64[ms]") if is_seconds else array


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

    def pieces(self) -> Iterator["Series"]:
        """What to draw. A point with no neighbour has no line or band, so it gets a marker and a bar."""
        y = np.asarray(self.y, float)
        there = np.pad(np.isfinite(y), 1)
        lone = there[1:-1] & ~there[:-2] & ~there[2:]
        if not (self.line and lone.any()):
            yield self
            return
        points = replace(self, line="", marker=self.marker or "circle")
        if lone.sum() == there.sum():
            yield points
        else:
            yield self
            yield replace(points, y=np.where(lone, y, np.nan), legend=False)


def numbered(
    place: int, name: str, x: ArrayLike, y: ArrayLike, interval: tuple[ArrayLike, ArrayLike] | None = None
) -> Series:
    """One of several like series, told apart by its marker as well as its colour."""
    markers: tuple[Marker, ...] = ("circle", "square", "diamond", "triangle-up", "triangle-down")
    marker = markers[place % len(markers)] if np.size(x) <= MOST_MARKERS else ""
    return Series(name, x, y, colour_of(place), "solid", marker, interval)


def spaced(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many of the items, evenly spaced, with the first and the last."""
    return (
        [items[place] for place in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]
        if len(items)
        else []
    )


def some_of(items: Sequence[Item], most: int, what: str) -> tuple[list[Item], str]:
    """`spaced`, and the caveat that says so."""
    shown = spaced(items, most)
    return shown, f"Shown: {len(shown)} of {len(items):,} {what}." * (len(shown) < len(items))


def colour_of(place: int) -> str:
    """No two places have the same. Beyond the palette, hues are a golden angle apart."""
    if place < len(PALETTE):
        return PALETTE[place]
    parts = colorsys.hls_to_rgb(place * 0.381966 % 1, (0.3, 0.45, 0.6)[place % 3], 0.6)
    return "#" + bytes(round(255 * part) for part in parts).hex()


@dataclass(frozen=True)
class Boxes:
    """Hatched rectangles, as rows of left, right, bottom and top: places where there is nothing to show."""

    name: str
    corners: Array


@dataclass(frozen=True)
class Scale:
    """Values to colours. With `names`, the values are positions in it, and each has a colour of its own."""

    label: str
    colours: Sequence[str] = LOW_IS_GOOD
    range: tuple[float, float] | None = None
    log: bool = False
    names: Sequence[str] = ()

    def paint(self, shares: Array) -> Array:
        """The 8-bit RGB of places along the colours, from 0 to 1."""
        stops = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        places = np.linspace(0, 1, len(stops))
        return np.stack([np.interp(shares, places, part) for part in stops.T], -1).round().astype(np.uint8)


def log_ticks(low: float, high: float) -> dict[float, str]:
    """Round numbers between two powers of ten, by their own power, and few enough to read."""
    if high - low > 2.5:
        stride = int(high - low) // 8 + 1
        marks = [10.0**power for power in range(math.ceil(low), math.floor(high) + 1) if power % stride == 0]
    else:
        factors = (
            (1, 2, 5)
            if high - low > 0.9
            else (1, 1.5, 2, 3, 5, 7)
            if high - low > 0.5
            else (1, 1.2, 1.5, *range(2, 10))
        )
        near = (
            factor * 10.0**power
            for power in range(math.floor(low), math.ceil(high) + 1)
            for factor in factors
        )
        marks = [mark for mark in near if low <= math.log10(mark) <= high]
    marks = marks if len(marks) > 1 else [10**low, 10**high]
    return {
        math.log10(mark): re.sub(r"e\+?(-?)0?", r"e\1", f"{mark:.{4 if mark >= 1000 else 3}g}")
        for mark in marks
    }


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
    # Where cells are scattered, each is a disc of this diameter, from 0 to 1, and the ground stays bare.
    discs: Array | None = None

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
    """8-bit RGB pixels. The first has its centre at `origin`, and each is `step` wide and high."""

    pixels: Array
    origin: tuple[float, float] = (0, 0)
    step: tuple[float, float] = (1, 1)
    # What the colours stand for, if they are not the picture's own.
    scale: Scale | None = None

    @classmethod
    def of(
        cls, values: Array, scale: Scale, origin: tuple[float, float], step: tuple[float, float]
    ) -> "Raster":
        """Values on a scale that has a range. With few levels, the picture is small to send."""
        low, high = scale.range or (0, 1)
        return cls(
            scale.paint(np.round(_LEVELS * (values - low) / (high - low)) / _LEVELS), origin, step, scale
        )

    @property
    def is_square(self) -> bool:
        return self.step[0] == self.step[1]


Layer = Series | Boxes | Tiles | Raster


@dataclass(frozen=True)
class Chart:
    """Layers are drawn in order. `width` is the chart's share of a wide page.

    A `note` helps the reader of a screen, where menus give the `subject` that paper needs in the title. A
    `caveat` says what is left out or could be misread, and is shown on both.
    """

    title: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    note: str = ""
    width: Literal["third", "half", "full"] = "half"
    subject: str = ""
    caveat: str = ""

    @property
    def name(self) -> str:
        """The first words of the title, by which a user asks for the chart."""
        words = re.split("[,:]", self.title)[0].lower().replace("ρ", "rho")
        return "-".join(re.findall(r"\w+", words))

    @property
    def keyed(self) -> list[Series | Boxes]:
        """The layers that are in the legend."""
        return [
            each
            for each in self.layers
            if (isinstance(each, Series) and each.legend) or (isinstance(each, Boxes) and len(each.corners))
        ]

    @property
    def caveats(self) -> str:
        """Its own, and which curves hide one another altogether."""
        alike = defaultdict(list)
        for line in self.keyed:
            if isinstance(line, Series) and line.line:
                alike[np.asarray(line.x).tobytes(), np.asarray(line.y, float).tobytes()].append(line.name)
        hidden = "; ".join(" and ".join(names) for names in alike.values() if len(names) > 1)
        return f"{self.caveat} Curves coincide: {hidden}.".strip() if hidden else self.caveat

    @property
    def opacity(self) -> float:
        """Of bands, which are the fainter the more there are."""
        bands = sum(isinstance(layer, Series) and layer.interval is not None for layer in self.layers)
        return 0.25 / max(1, bands / 4)

    @property
    def rows(self) -> float:
        """The lines that a chart of named rows needs, or 0. A row may hold several series."""
        points = sum(
            np.size(layer.y) for layer in self.layers if isinstance(layer, Series) and layer.sideways
        )
        return max(len(self.y.names), points / 2) if self.y.names else 0
