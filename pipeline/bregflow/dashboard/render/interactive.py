"""A chart as the JSON that plotly.js draws."""

import base64
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import ArrayLike

from bregflow.dashboard.charts import GREY, Axis, Boxes, Chart, Raster, Series, Tiles, log_ticks
from bregflow.store.nodes import Json

# Plotly reads tags in any text, and %{...} in some.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;"})
# Enough to place a sample of a day-long recording, and far more than a screen needs for anything else.
_POSITION_DIGITS, _VALUE_DIGITS = 12, 5


def _text(text: str) -> str:
    return text.translate(_ENTITIES)


def _values(values: ArrayLike, digits: int = _VALUE_DIGITS) -> list[Any]:
    """Short JSON values, with null for NaN and infinity."""
    array = np.asarray(values)
    if array.dtype.kind in "iub":
        return list(array.tolist())
    if array.dtype.kind != "f":
        return [_text(str(value)) for value in array]
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in array.tolist()]


def _positions(values: ArrayLike) -> list[Any]:
    return _values(values, _POSITION_DIGITS)


def _series(series: Series, chart: Chart) -> Iterator[Json]:
    x, y = _positions(series.x), np.asarray(series.y, float)
    name = _text(series.name)
    place = "%{x:.4~g}" if chart.y.names else ("%{x}" if chart.x.dates else "%{x:.6~g}") + ": %{y:.4~g}"
    trace: Json = {
        "x": x,
        "y": _values(y, 8),
        "name": name,
        "legendgroup": name,
        "showlegend": series.legend,
        "mode": "+".join(mode for mode, on in (("lines", series.line), ("markers", series.marker)) if on),
        "line": {"color": series.colour, "dash": series.line or "solid", "width": 1 if series.thin else 2},
        "marker": {"color": series.colour, "symbol": series.marker or "circle", "size": 7 - 3 * series.thin},
        "hovertemplate": f"{name}<br>{place}",
    }
    if series.interval and series.sideways:
        lower, upper, middle = (np.asarray(end, float) for end in (*series.interval, series.x))
        trace["error_x"] = _bars(series, lower, middle, upper)
    elif series.interval:
        lower, upper = (np.asarray(end, float) for end in series.interval)
        trace["customdata"] = list(zip(_values(lower), _values(upper), strict=True))
        trace["hovertemplate"] += " (%{customdata[0]:.4~g} to %{customdata[1]:.4~g})"
        if series.banded:
            yield _band(series, lower, upper) | {"legendgroup": name}
        else:
            trace["error_y"] = _bars(series, lower, y, upper)
    yield trace | {"hovertemplate": trace["hovertemplate"] + "<extra></extra>"}


def _bars(series: Series, lower: Any, middle: Any, upper: Any) -> Json:
    lengths = {"array": _values(upper - middle), "arrayminus": _values(middle - lower)}
    return lengths | {"color": series.colour, "thickness": 1.5, "width": 3}


def _band(series: Series, lower: Any, upper: Any) -> Json:
    whole = np.isfinite(lower) & np.isfinite(upper)
    x = np.asarray(series.x)[whole]
    return {
        "x": _positions(np.concatenate([x, x[::-1]])),
        "y": _values(np.concatenate([lower[whole], upper[whole][::-1]])),
        "mode": "none",
        "fill": "toself",
        "fillcolor": series.colour + "40",
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _boxes(boxes: Boxes) -> Json:
    left, right, bottom, top = boxes.corners.T
    lift = np.full(len(left), np.nan)
    return {
        "x": _positions(np.column_stack([left, right, right, left, left, lift]).ravel()),
        "y": _values(np.column_stack([bottom, bottom, top, top, bottom, lift]).ravel(), 8),
        "name": _text(boxes.name),
        "mode": "none",
        "fill": "toself",
        "fillpattern": {"shape": "/", "size": 7, "solidity": 0.15, "fgcolor": GREY, "bgcolor": "#f1f2f4"},
        "hoverinfo": "skip",
    }


def _tiles(tiles: Tiles) -> Iterator[Json]:
    shades, _, _ = tiles.shades()
    facts = list(zip(*(_values(column) for _, column in tiles.facts.items()), strict=True))
    lines = (f"{_text(label)}: %{{customdata[{place}]}}" for place, label in enumerate(tiles.facts))
    shared = {
        "type": "heatmap",
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": "<br>".join(lines) + "<extra></extra>",
    }
    for sides, edges, rows in tiles.columns():
        yield shared | {
            "x": _values(sides),
            "y": _values(edges),
            "z": [[shade] for shade in _values(shades[rows], 4)],
            "customdata": [[facts[row]] for row in rows],
        }


def _colour_axis(tiles: Tiles) -> Json:
    _, low, high = tiles.shades()
    colours = tiles.scale.colours
    if tiles.scale.names:
        stops = [((at + end) / len(colours), colour) for at, colour in enumerate(colours) for end in (0, 1)]
    else:
        stops = [(at / (len(colours) - 1), colour) for at, colour in enumerate(colours)]
    bar: Json = {"title": {"text": _text(tiles.scale.label), "side": "right"}, "thickness": 12, "xpad": 4}
    if ticks := tiles.ticks():
        bar |= {"tickvals": list(ticks), "ticktext": [_text(label) for label in ticks.values()]}
    return {"colorscale": stops, "cmin": low, "cmax": high, "colorbar": bar | {"outlinewidth": 0, "ypad": 0}}


def _picture(picture: Raster) -> Json:
    encoded = base64.b64encode(imagecodecs.png_encode(np.ascontiguousarray(picture.pixels))).decode()
    return {
        "type": "image",
        "source": f"data:image/png;base64,{encoded}",
        "x0": picture.left,
        "y0": picture.top,
        "dx": picture.step,
        "dy": picture.step,
        "hoverinfo": "x+y",
    }


def _log_ticks(chart: Chart, side: str) -> Json:
    """Plotly's own crowd one another on an axis of one or two decades."""
    lines = [layer for layer in chart.layers if isinstance(layer, Series)]
    ends = [end for line in lines if line.sideways == (side == "x") for end in line.interval or ()]
    values = np.concatenate([[], *(np.asarray(getattr(line, side), float) for line in lines), *ends])
    powers = np.log10(values[np.isfinite(values) & (values > 0)])
    ticks = log_ticks(powers.min() - 0.05, powers.max() + 0.05) if len(powers) else {}
    return {"tickvals": [10**power for power in ticks], "ticktext": list(ticks.values())}


def _axis(chart: Chart, side: str) -> Json:
    axis: Axis = getattr(chart, side)
    layout: Json = {
        "title": {"text": _text(axis.label), "standoff": 6},
        "type": "log" if axis.log else "date" if axis.dates else "linear",
        "exponentformat": "e",
        "minexponent": 5,
        "gridcolor": "#eceef1",
        "linecolor": GREY,
        "ticks": "outside",
        "zeroline": False,
        "automargin": True,
        "constrain": "domain",
    }
    if axis.log:
        layout |= _log_ticks(chart, side)
    if axis.dates:
        layout["nticks"] = 5
    if axis.range:
        layout["range"] = list(np.log10(axis.range) if axis.log else axis.range)
    if axis.names:
        names = ["<br>".join(map(_text, textwrap.wrap(name, 22))) for name in axis.names]
        layout |= {"tickvals": list(range(len(axis.names))), "ticktext": names}
    return layout


def figure(chart: Chart) -> Json:
    """Plotly's `data` and `layout`, and what app.js needs for clicks and zooms."""
    data: list[Json] = []
    layout: Json = {"xaxis": _axis(chart, "x"), "yaxis": _axis(chart, "y")}
    click = None
    for layer in chart.layers:
        if isinstance(layer, Series):
            data += _series(layer, chart)
        elif isinstance(layer, Boxes):
            data += [_boxes(layer)] if len(layer.corners) else []
        elif isinstance(layer, Raster):
            data.append(_picture(layer))
        else:
            data += _tiles(layer)
            layout["coloraxis"] = _colour_axis(layer)
            if layer.link:
                click = {"link": layer.link, "keys": {k: list(layer.facts).index(k) for k in layer.keys}}
    axes = {"xaxis": chart.x, "yaxis": chart.y}
    windows = {name: {"key": axis.window, "unit": axis.unit} for name, axis in axes.items() if axis.window}
    return {"data": data, "layout": layout, "click": click, "windows": windows}
