"""A chart as the JSON that plotly.js draws."""

import base64
import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import ArrayLike

from bregflow.dashboard.charts import GREY, Axis, Boxes, Chart, Raster, Scale, Series, Tiles, log_ticks
from bregflow.store.nodes import Json

# Plotly reads tags in any text, and %{...} in some.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;"})
# Enough to place a sample of a day-long recording, and far more than a screen needs for anything else.
_POSITION_DIGITS, _VALUE_DIGITS = 13, 5
_DISC_PIXELS = 22


def _text(text: str) -> str:
    return text.translate(_ENTITIES)


def _values(values: ArrayLike, digits: int = _VALUE_DIGITS) -> list[Any]:
    """Short JSON values, with null for NaN and infinity."""
    array = np.asarray(values)
    if array.dtype.kind in "iub":
        return list(array.tolist())
    if array.dtype.kind == "M":
        return [None if np.isnat(value) else str(value) for value in array]
    if array.dtype.kind != "f":
        return [_text(str(value)) for value in array]
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in array.tolist()]


def _positions(values: ArrayLike) -> list[Any]:
    return _values(values, _POSITION_DIGITS)


def _series(series: Series, chart: Chart) -> Iterator[Json]:
    x, y = _positions(chart.x.placed(series.x)), np.asarray(series.y, float)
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
        if series.line:
            yield _band(series, lower, upper, chart.opacity) | {"legendgroup": name}
        else:
            trace["error_y"] = _bars(series, lower, y, upper)
    yield trace | {"hovertemplate": trace["hovertemplate"] + "<extra></extra>"}


def _bars(series: Series, lower: Any, middle: Any, upper: Any) -> Json:
    lengths = {"array": _values(upper - middle), "arrayminus": _values(middle - lower)}
    return lengths | {"color": series.colour, "thickness": 1.5, "width": 3}


def _band(series: Series, lower: Any, upper: Any, opacity: float) -> Json:
    """An outline for each unbroken stretch."""
    x, outline = np.asarray(series.x), list[tuple[Any, Any]]()
    changes = np.diff(np.isfinite(lower) & np.isfinite(upper), prepend=False, append=False)
    for start, stop in np.flatnonzero(changes).reshape(-1, 2):
        across, below, above = (_positions(values[start:stop]) for values in (x, lower, upper))
        outline += [*zip(across + across[::-1], below + above[::-1], strict=True), (None, None)]
    return {
        "x": [corner[0] for corner in outline],
        "y": [corner[1] for corner in outline],
        "mode": "none",
        "fill": "toself",
        "fillcolor": f"{series.colour}{round(255 * opacity):02x}",
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _boxes(boxes: Boxes, across: Axis) -> Json:
    left, right, bottom, top = boxes.corners.T
    lift = np.full(len(left), np.nan)
    return {
        "x": _positions(across.placed(np.column_stack([left, right, right, left, left, lift]).ravel())),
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
    hover = {"hovertemplate": "<br>".join(lines) + "<extra></extra>"}
    if tiles.discs is not None:
        rows = np.flatnonzero(np.isfinite(shades))
        marker = {"color": _values(shades[rows], 4), "size": _values(_DISC_PIXELS * tiles.discs[rows], 3)}
        yield hover | {
            "x": _values(tiles.x[rows]),
            "y": _values(tiles.y[rows]),
            "mode": "markers",
            "marker": marker
            | {"coloraxis": "coloraxis", "opacity": 1, "line": {"color": GREY, "width": 0.5}},
            "customdata": [facts[row] for row in rows],
            "showlegend": False,
        }
        return
    for sides, edges, rows in tiles.columns():
        yield hover | {
            "type": "heatmap",
            "coloraxis": "coloraxis",
            "hoverongaps": False,
            "x": _values(sides),
            "y": _values(edges),
            "z": [[shade] for shade in _values(shades[rows], 4)],
            "customdata": [[facts[row]] for row in rows],
        }


def _colour_axis(scale: Scale, low: float, high: float, ticks: Mapping[float, str]) -> Json:
    colours = scale.colours
    if scale.names:
        stops = [((at + end) / len(colours), colour) for at, colour in enumerate(colours) for end in (0, 1)]
    else:
        stops = [(at / (len(colours) - 1), colour) for at, colour in enumerate(colours)]
    bar: Json = {"title": {"text": _text(scale.label), "side": "right"}, "thickness": 12, "xpad": 4}
    if ticks:
        bar |= {"tickvals": list(ticks), "ticktext": [_text(label) for label in ticks.values()]}
    return {"colorscale": stops, "cmin": low, "cmax": high, "colorbar": bar | {"outlinewidth": 0, "ypad": 0}}


def _picture(picture: Raster) -> Json:
    encoded = base64.b64encode(imagecodecs.png_encode(np.ascontiguousarray(picture.pixels))).decode()
    return {
        "type": "image",
        "source": f"data:image/png;base64,{encoded}",
        **dict(zip(("x0", "y0", "dx", "dy"), map(float, (*picture.origin, *picture.step)), strict=True)),
        "hoverinfo": "x+y",
    }


def _log_ticks(chart: Chart, side: str) -> Json:
    """Plotly's own crowd one another on an axis of one or two decades."""
    lines = [layer for layer in chart.layers if isinstance(layer, Series)]
    ends = [end for line in lines if line.sideways == (side == "x") for end in line.interval or ()]
    values = np.concatenate([[], *(np.asarray(getattr(line, side), float) for line in lines), *ends])
    powers = np.log10(values[np.isfinite(values) & (values > 0)])
    # Plotly pads the data by a twentieth of their span, or a lone value by a decade.
    margin = (np.ptp(powers) / 20 or 1) if len(powers) else 0
    ticks = log_ticks(powers.min() - margin, powers.max() + margin) if margin else {}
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
        layout["range"] = _positions(np.log10(axis.range) if axis.log else axis.placed(axis.range))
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
            data += (trace for piece in layer.pieces() for trace in _series(piece, chart))
        elif isinstance(layer, Boxes):
            data += [_boxes(layer, chart.x)] if len(layer.corners) else []
        elif isinstance(layer, Raster):
            data.append(_picture(layer))
            layout["yaxis"]["scaleanchor"] = "x" if layer.is_square else False
            if layer.scale and layer.scale.range:
                # A colour bar needs a trace that uses it.
                marker = {"color": [layer.scale.range[0]], "coloraxis": "coloraxis"}
                data.append({"x": [None], "y": [None], "mode": "markers", "marker": marker})
                layout["coloraxis"] = _colour_axis(layer.scale, *layer.scale.range, {})
                if layer.is_square:  # Above the picture, which then has the size of its neighbours.
                    bar = layout["coloraxis"]["colorbar"]
                    bar |= {"orientation": "h", "thickness": 8, "title": bar["title"] | {"side": "top"}}
        else:
            data += _tiles(layer)
            layout["coloraxis"] = _colour_axis(layer.scale, *layer.shades()[1:], layer.ticks())
            if layer.link:
                click = {"link": layer.link, "keys": {k: list(layer.facts).index(k) for k in layer.keys}}
    axes = {"xaxis": chart.x, "yaxis": chart.y}
    windows = {
        name: {"key": axis.window, "unit": axis.unit, "origin": axis.origin}
        for name, axis in axes.items()
        if axis.window
    }
    return {"data": data, "layout": layout, "click": click, "windows": windows}
