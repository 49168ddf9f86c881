"""Charts as one Matplotlib figure, fit for print."""

import io
import itertools
import math
import re
import textwrap
import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bregflow.arrays import Array
from bregflow.dashboard.charts import (
    GREY,
    WIDTHS,
    Axis,
    Boxes,
    Chart,
    Raster,
    Scale,
    Series,
    Tiles,
    log_ticks,
)

FORMATS = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}

# Beyond this many, panels are too small to read.
_MOST_PANELS = 12
# Journals ask for letters of 7 to 9 points at the size of print.
_POINTS = 8.0
_SIXTHS = {"third": 2, "half": 3, "full": 6}
# In font sizes: the mean width of a letter, the height of a line, and what a legend's key adds to a name.
_LETTER, _LINE, _KEY = 0.53, 1.45, 3.6
_UPRIGHT_LETTERS = 36
_TIE = "\N{NO-BREAK SPACE}"
# Journals ask for 300 dots an inch and refuse Type 3 fonts. With a salt, equal figures are equal files.
_STYLE: dict[Any, Any] = {
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    "svg.hashsalt": "bregflow",
    "text.usetex": False,
    "hatch.linewidth": 0.5,
}
# Beyond this many tiles, a map is a bitmap inside a vector file, which would otherwise take megabytes.
_MOST_VECTOR_TILES = 2500
_LINES = {"solid": "-", "dash": "--", "dot": ":", "": "none"}
_MARKERS = {"circle": "o", "circle-open": "o", "square": "s", "diamond": "D", "x": "x"}
_MARKERS |= {"triangle-up": "^", "triangle-down": "v"}
# Matplotlib's settings and font cache are global, and the app draws in threads.
_DRAWING = threading.Lock()


class _Sheet(Figure):
    """A figure that saves as journals ask, and that a notebook shows though pyplot knows nothing of it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=150)
        return file.getvalue()


@dataclass(frozen=True)
class _Room:
    """The width of a panel in inches, and the size of its letters in points."""

    inches: float
    points: float = _POINTS

    @property
    def small(self) -> float:
        return self.points * 7 / 8

    def letters(self, share: float = 0.8) -> int:
        return max(8, int(share * self.inches * 72 / (_LETTER * self.points)))

    def legend_columns(self, names: Sequence[str]) -> int:
        """The most that fit. Names fill one column after another."""
        for count in range(min(len(names), 5), 1, -1):
            longest = sum(max(map(len, column)) for column in np.array_split(np.array(names), count))
            if (_LETTER * longest + _KEY * count) * self.small < 0.86 * 72 * self.inches:
                return count
        return 1


def _text(text: str, width: int = 60) -> str:
    """Wrapped, though not within "n = 400" or "20 dB", and never read as mathematics."""
    tied = re.sub(r" (?=[=≈] |dB\b)|(?<= [=≈]) ", _TIE, text)
    lines = (textwrap.fill(line, width) for line in tied.splitlines())
    return "\n".join(lines).replace(_TIE, " ").replace("$", r"\$")


def _series(axes: Axes, series: Series, chart: Chart) -> Any:
    x, y = chart.x.placed(series.x), np.asarray(series.y, float)
    (handle,) = axes.plot(
        x,
        y,
        color=series.colour,
        linestyle=_LINES[series.line],
        linewidth=0.5 if series.thin else 1.1,
        marker=_MARKERS.get(series.marker, ""),
        markersize=2 if series.thin else 3.6,
        markeredgewidth=0.7,
        fillstyle="none" if series.marker == "circle-open" else "full",
    )
    if series.interval and series.line:
        axes.fill_between(x, *series.interval, color=series.colour, alpha=chart.opacity, linewidth=0)
    elif series.interval and series.sideways:
        axes.hlines(y, *series.interval, color=series.colour, linewidth=1)
    elif series.interval:
        ends = (np.where(np.isfinite(y), end, np.nan) for end in series.interval)
        axes.vlines(x, next(ends), next(ends), color=series.colour, linewidth=1)
    return handle


def _rectangles(corners: Array) -> Any:
    return corners[:, [0, 2, 1, 2, 1, 3, 0, 3]].reshape(-1, 4, 2)


def _boxes(axes: Axes, boxes: Boxes, across: Axis) -> Any:
    shapes = _rectangles(boxes.corners)
    if across.dates:
        shapes[..., 0] = date2num(across.placed(shapes[..., 0]))  # type: ignore[no-untyped-call]
    return axes.add_collection(
        PolyCollection(shapes, facecolor="#f1f2f4", edgecolor=GREY, linewidth=0, hatch="/////")
    )


def _colour_bar(
    axes: Axes, scale: Scale, ends: Sequence[float], ticks: Mapping[float, str], room: _Room
) -> dict[str, Any]:
    """Draw it, and give the keywords that put values on it."""
    colours = list(scale.colours)
    ramp = ListedColormap(colours) if scale.names else LinearSegmentedColormap.from_list("", colours)
    shading: dict[str, Any] = {"cmap": ramp, "norm": Normalize(ends[0], ends[1])}
    bar = axes.figure.colorbar(
        ScalarMappable(**shading), cax=axes.inset_axes((1.03, 0, 0.15 / room.inches, 1))
    )
    bar.set_label(_text(scale.label, _UPRIGHT_LETTERS), size=room.points)
    bar.ax.tick_params(labelsize=room.small)
    if ticks:
        bar.set_ticks(list(ticks), labels=[_text(label, 14) for label in ticks.values()])
    return shading


def _tiles(axes: Axes, tiles: Tiles, room: _Room) -> None:
    shades, low, high = tiles.shades()
    filled, shading = np.isfinite(shades), _colour_bar(axes, tiles.scale, (low, high), tiles.ticks(), room)
    if tiles.discs is not None:
        x, y, areas = tiles.x[filled], tiles.y[filled], (room.points * tiles.discs[filled]) ** 2
        axes.scatter(x, y, areas, shades[filled], edgecolors=GREY, linewidths=0.3, **shading)
        return
    order = np.concatenate([rows[filled[rows]] for _, _, rows in tiles.columns()])
    drawn = PolyCollection(
        _rectangles(tiles.corners(filled)),
        array=shades[order],
        # An edge of the tile's own colour hides the seams that viewers draw between neighbours.
        edgecolor="face",
        linewidth=0.3,
        rasterized=len(order) > _MOST_VECTOR_TILES,
        **shading,
    )
    axes.add_collection(drawn)


def _picture(axes: Axes, picture: Raster, room: _Room) -> None:
    left, top = np.subtract(picture.origin, np.divide(picture.step, 2))
    width, height = np.multiply(picture.step, picture.pixels.shape[1::-1])
    extent = left, left + width, top + height, top
    axes.imshow(picture.pixels, extent=extent, aspect="equal" if picture.is_square else "auto")
    if picture.scale and picture.scale.range:
        _colour_bar(axes, picture.scale, picture.scale.range, {}, room)


def _set_axis(axes: Axes, side: str, axis: Axis, room: _Room) -> None:
    ticker = getattr(axes, f"{side}axis")
    letters = room.letters() if side == "x" else _UPRIGHT_LETTERS
    label = re.sub("([,:]) ", "\\1\n", axis.label, count=1) if len(axis.label) > letters else axis.label
    ticker.set_label_text(_text(label, letters), size=room.points)
    if axis.log:
        axes.set(**{f"{side}scale": "log"})
    if axis.range:
        axes.set(**{f"{side}lim": axis.placed(axis.range)})
    if axis.names:
        ticker.set_ticks(range(len(axis.names)), [_text(name, 22) for name in axis.names])
    elif axis.dates:
        locator = AutoDateLocator(minticks=2, maxticks=max(3, int(room.inches * 1.5)))  # type: ignore[no-untyped-call]
        ticker.set_major_locator(locator)
        ticker.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif not axis.log:
        axes.locator_params(axis=side, nbins=5 if side == "y" else max(3, int(room.inches * 1.5)))  # type: ignore[arg-type]
    elif np.ptp(powers := np.log10(ticker.get_view_interval())) < 2:
        # Matplotlib's own labels overprint on so short an axis.
        ticks = log_ticks(*sorted(powers))
        ticker.set_ticks([10**power for power in ticks], ticks.values())
        ticker.set_minor_formatter(NullFormatter())
    ticker.set_tick_params(labelsize=room.small)
    ticker.get_offset_text().set_size(room.small)


def _title(chart: Chart, room: _Room) -> str:
    return _text(f"{chart.title}\n{chart.subject}".strip(), room.letters())


def _has_legend_beside(chart: Chart, room: _Room) -> bool:
    return room.inches > 1.5 * WIDTHS["column"] and chart.width != "full"


def draw(axes: Axes, chart: Chart, room: _Room | None = None) -> None:
    """Without `room`, the axes are someone else's, and the letters have the size that they have set."""
    room = room or _Room(axes.bbox.width / axes.figure.dpi / 0.8, matplotlib.rcParams["font.size"])
    handles = {}
    for layer in chart.layers:
        if isinstance(layer, Series):
            handles[id(layer)], *_ = (_series(axes, piece, chart) for piece in layer.pieces())
        elif isinstance(layer, Boxes):
            handles[id(layer)] = _boxes(axes, layer, chart.x) if len(layer.corners) else None
        elif isinstance(layer, Raster):
            _picture(axes, layer, room)
        else:
            _tiles(axes, layer, room)
    _set_axis(axes, "x", chart.x, room)
    _set_axis(axes, "y", chart.y, room)
    axes.set_title(_title(chart, room), fontsize=room.points)
    lowest: Any = axes.xaxis.label
    if keyed := chart.keyed:
        names = [_text(layer.name, room.letters()) for layer in keyed]
        # The pad is in font sizes: below the axis's ticks and label, where it hides no data.
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
        place |= {"ncols": room.legend_columns(names), "columnspacing": 1, "handletextpad": 0.5}
        beside = _has_legend_beside(chart, room)
        place = (
            {"loc": "center left", "bbox_to_anchor": (1.01 + 0.18 * len(axes.child_axes), 0.5)}
            if beside
            else place
        )
        legend = axes.legend(
            [handles[id(layer)] for layer in keyed], names, frameon=False, fontsize=room.small, **place
        )
        lowest = lowest if beside else legend
    if chart.caveats:
        style: dict[str, Any] = {"ha": "center", "va": "top", "size": room.small, "style": "italic"}
        axes.annotate(
            _text(chart.caveats, room.letters()), (0.5, 0), (0, -2), lowest, "offset points", **style
        )


def _height(chart: Chart, room: _Room) -> float:
    """In inches: the axes with their labels, and the lines of text above and below them."""
    names = [layer.name for layer in chart.keyed] * (not _has_legend_beside(chart, room))
    texts = _title(chart, room), _text(chart.caveats, room.letters())
    lines = sum(len(text.splitlines()) for text in texts) + math.ceil(len(names) / room.legend_columns(names))
    shares = {"third": 0.85, "half": 0.72, "full": 0.28}
    axes = 0.65 + 0.24 * chart.rows if chart.rows else min(max(1.8, shares[chart.width] * room.inches), 4.2)
    return axes + lines * _LINE * room.small / 72 + 0.1


def _rows(charts: Sequence[Chart]) -> list[list[Chart]]:
    rows: list[list[Chart]] = []
    for chart in charts:
        if not rows or sum(_SIXTHS[other.width] for other in (*rows[-1], chart)) > _SIXTHS["full"]:
            rows.append([])
        rows[-1].append(chart)
    return rows


def figure(charts: Sequence[Chart], inches: float | None = None) -> Figure:
    """A panel for each chart: one below another in a column, and otherwise in rows as on the screen."""
    shown, is_alone = charts[:_MOST_PANELS], len(charts) == 1
    inches = inches or WIDTHS["column" if is_alone and charts[0].width != "full" else "page"]
    is_column = is_alone or inches < 1.5 * WIDTHS["column"]
    rows = [[chart] for chart in shown] if is_column else _rows(shown)
    places = [1 if is_column else max(len(row), _SIXTHS["full"] // _SIXTHS[row[0].width]) for row in rows]
    rooms = [_Room(inches / count) for count in places]
    heights = [max(_height(chart, room) for chart in row) for row, room in zip(rows, rooms, strict=True)]
    sheet = _Sheet(figsize=(inches, math.fsum(heights)), layout="constrained")
    strips = sheet.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for strip, row, count, room in zip(strips, rows, places, rooms, strict=True):
        for axes, chart in itertools.zip_longest(strip.subplots(1, count, squeeze=False)[0], row):
            if chart:
                draw(axes, chart, room)
            else:
                axes.remove()
    if len(charts) > _MOST_PANELS:
        sheet.suptitle(f"The first {_MOST_PANELS} of {len(charts)} panels", size=_POINTS)
    return sheet


def encode(
    charts: Sequence[Chart], format_: str, dpi: int | None = None, inches: float | None = None
) -> bytes:
    """The contents of a file in one of `FORMATS`."""
    file = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format_)
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Data has no positive values")
        figure(charts, inches).savefig(file, format=format_, dpi=dpi, metadata=undated)
    return file.getvalue()
