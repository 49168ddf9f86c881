"""Charts as one Matplotlib figure, fit for print."""

import io
import math
import re
import textwrap
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bregflow.arrays import Array
from bregflow.dashboard.charts import GREY, Axis, Boxes, Chart, Raster, Series, Tiles

FORMATS = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}

# Beyond this many, panels are too small to read.
_MOST_PANELS = 12
# In inches. A panel of half a page stays legible when it is scaled to a journal's column.
_PANEL_WIDTH, _PANEL_HEIGHT = 4.8, 4.4
_SIXTHS = {"third": 2, "half": 3, "full": 6}
# The letters of a title that fit in a sixth of the page, beside an axis and a colour bar.
_TITLE_LETTERS = 14
_TIE = "\N{NO-BREAK SPACE}"
# Matplotlib allows three digits for each number along x, so that longer ones would overprint.
_MOST_X_STEPS = 5
# Journals ask for 300 dots an inch and refuse Type 3 fonts. With a salt, equal figures are equal files.
_STYLE: dict[Any, Any] = {
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    "svg.hashsalt": "bregflow",
    "text.usetex": False,
    "hatch.linewidth": 0.5,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
}
# Beyond this many tiles, a map is a bitmap inside a vector file, which would otherwise take megabytes.
_MOST_VECTOR_TILES = 2500
_LINES = {"solid": "-", "dash": "--", "dot": ":", "": "none"}
_MARKERS = {"circle": "o", "circle-open": "o", "square": "s", "diamond": "D", "triangle-up": "^", "x": "x"}
# A chart with more series than this has fainter bands, and if it is alone, a sheet of this size.
_MOST_SERIES, _CROWDED_SHEET = 6, (8.4, 5.6)
_BAND_OPACITY = 0.25
# Matplotlib's settings and font cache are global, and the app draws in threads.
_DRAWING = threading.Lock()


class _Sheet(Figure):
    """A figure that a notebook shows, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def _is_crowded(chart: Chart) -> bool:
    lines = [layer for layer in chart.layers if isinstance(layer, Series)]
    return len(lines) == len(chart.layers) and sum(line.legend for line in lines) > _MOST_SERIES


def _text(text: str, width: int = 60) -> str:
    """Wrapped, though not within "n = 400" or "20 dB", and never read as mathematics."""
    tied = re.sub(r" (?=[=≈] |dB\b)|(?<= [=≈]) ", _TIE, text)
    lines = (textwrap.fill(line, width) for line in tied.splitlines())
    return "\n".join(lines).replace(_TIE, " ").replace("$", r"\$")


def _series(axes: Axes, series: Series, opacity: float) -> Any:
    x, y = np.asarray(series.x), np.asarray(series.y, float)
    (handle,) = axes.plot(
        x,
        y,
        color=series.colour,
        linestyle=_LINES[series.line],
        linewidth=0.6 if series.thin else 1.4,
        marker=_MARKERS.get(series.marker, ""),
        markersize=2 if series.thin else 4.5,
        fillstyle="none" if series.marker == "circle-open" else "full",
    )
    if series.interval and series.banded:
        axes.fill_between(x, *series.interval, color=series.colour, alpha=opacity, linewidth=0)
    elif series.interval and series.sideways:
        axes.hlines(y, *series.interval, color=series.colour, linewidth=1.2)
    elif series.interval:
        axes.vlines(x, *series.interval, color=series.colour, linewidth=1.2)
    return handle


def _rectangles(corners: Array) -> Any:
    return corners[:, [0, 2, 1, 2, 1, 3, 0, 3]].reshape(-1, 4, 2)


def _boxes(axes: Axes, boxes: Boxes) -> Any:
    shapes = _rectangles(boxes.corners)
    return axes.add_collection(
        PolyCollection(shapes, facecolor="#f1f2f4", edgecolor=GREY, linewidth=0, hatch="/////")
    )


def _tiles(axes: Axes, tiles: Tiles) -> None:
    shades, low, high = tiles.shades()
    scale, filled = tiles.scale, np.isfinite(shades)
    order = np.concatenate([rows[filled[rows]] for _, _, rows in tiles.columns()])
    colours = list(scale.colours)
    drawn = PolyCollection(
        _rectangles(tiles.corners(filled)),
        array=shades[order],
        cmap=ListedColormap(colours) if scale.names else LinearSegmentedColormap.from_list("", colours),
        norm=Normalize(low, high),
        # An edge of the tile's own colour hides the seams that viewers draw between neighbours.
        edgecolor="face",
        linewidth=0.3,
        rasterized=len(order) > _MOST_VECTOR_TILES,
    )
    axes.add_collection(drawn)
    bar = axes.figure.colorbar(drawn, ax=axes, label=_text(scale.label), pad=0.03, aspect=25)
    if ticks := tiles.ticks():
        bar.set_ticks(list(ticks), labels=[_text(label, 14) for label in ticks.values()])


def _picture(axes: Axes, picture: Raster) -> None:
    height, width = (size * picture.step for size in picture.pixels.shape[:2])
    left, top = picture.left - picture.step / 2, picture.top - picture.step / 2
    axes.imshow(picture.pixels, extent=(left, left + width, top + height, top), interpolation="none")


def _set_axis(axes: Axes, side: str, axis: Axis) -> None:
    axes.set(**{f"{side}label": _text(axis.label, 48)})
    if axis.log:
        axes.set(**{f"{side}scale": "log"})
    if axis.range:
        axes.set(**{f"{side}lim": axis.range})
    ticker = getattr(axes, f"{side}axis")
    if axis.names:
        ticker.set_ticks(range(len(axis.names)), [_text(name, 22) for name in axis.names], size="small")
    if axis.dates:
        locator = AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
        ticker.set_major_locator(locator)
        ticker.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def draw(axes: Axes, chart: Chart, beside: bool = False) -> None:
    """The legend goes below the axes, or `beside` them in the order of the curves' heights."""
    keys = []
    for layer in chart.layers:
        if isinstance(layer, Series):
            handle = _series(axes, layer, _BAND_OPACITY / (1 + _is_crowded(chart)))
            keys += [(handle, layer.name)] if layer.legend else []
        elif isinstance(layer, Boxes):
            keys += [(_boxes(axes, layer), layer.name)] if len(layer.corners) else []
        elif isinstance(layer, Raster):
            _picture(axes, layer)
        else:
            _tiles(axes, layer)
    if chart.width != "full":
        axes.locator_params(axis="x", nbins=_MOST_X_STEPS)
    _set_axis(axes, "x", chart.x)
    _set_axis(axes, "y", chart.y)
    axes.set_title(
        _text(chart.title, _TITLE_LETTERS * _SIXTHS["full" if beside else chart.width]), fontsize="medium"
    )
    if beside:
        keys.sort(key=lambda key: -np.mean(np.nan_to_num(key[0].get_ydata())) if key[0].get_marker() else 0)
    if keys:
        # The pad is in font sizes: below the axis's ticks and label, where it hides no data.
        below = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "borderaxespad": 4.2,
            "columnspacing": 1.2,
        }
        below |= {"ncols": _SIXTHS[chart.width] * 2 // 3, "fontsize": "small"}
        place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if beside else below
        axes.legend(
            [handle for handle, _ in keys], [_text(name, 32) for _, name in keys], frameon=False, **place
        )


def _height(chart: Chart) -> float:
    """In inches, with room for each named row."""
    return max(_PANEL_HEIGHT * (1 if chart.width == "half" else 0.75), 1.5 + 0.4 * len(chart.y.names))


def _rows(charts: Sequence[Chart]) -> list[list[Chart]]:
    rows: list[list[Chart]] = []
    for chart in charts:
        if not rows or sum(_SIXTHS[other.width] for other in (*rows[-1], chart)) > _SIXTHS["full"]:
            rows.append([])
        rows[-1].append(chart)
    return rows


def figure(charts: Sequence[Chart]) -> Figure:
    """A panel for each chart, in rows as on the page."""
    if len(charts) == 1 and _is_crowded(charts[0]):
        sheet = _Sheet(figsize=_CROWDED_SHEET, layout="constrained")
        draw(sheet.add_subplot(), charts[0], beside=True)
        return sheet
    rows = _rows(charts[:_MOST_PANELS])
    heights = [max(map(_height, row)) for row in rows]
    across = 1 if len(charts) == 1 and charts[0].width != "full" else 2
    sheet = _Sheet(figsize=(_PANEL_WIDTH * across, math.fsum(heights)), layout="constrained")
    strips = sheet.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for strip, row in zip(strips, rows, strict=True):
        places = len(row) if across == 1 else max(len(row), _SIXTHS["full"] // _SIXTHS[row[0].width])
        for panel, chart in zip(strip.subfigures(1, places, squeeze=False)[0], row, strict=False):
            draw(panel.add_subplot(), chart)
    if len(charts) > _MOST_PANELS:
        sheet.suptitle(f"The first {_MOST_PANELS} of {len(charts)} figures")
    return sheet


def encode(charts: Sequence[Chart], format_: str, dpi: int | None = None) -> bytes:
    """The contents of a file in one of `FORMATS`."""
    file = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format_)
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Data has no positive values")
        figure(charts).savefig(file, format=format_, dpi=dpi, metadata=undated)
    return file.getvalue()
