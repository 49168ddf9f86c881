"""A chart as a small picture without words. Matplotlib would take a second for each."""

import io

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageOps

from bregflow.arrays import Array
from bregflow.dashboard.charts import Axis, Chart, Raster, Series, Tiles

# Three times what is shown, for smooth lines on any screen.
_SIZE = 288, 192
_LINE, _DOT = 4, 6


def _shares(values: ArrayLike, axis: Axis, every: list[ArrayLike]) -> Array:
    """Places from 0 to 1 along an axis that holds `every` one of these values."""

    def scaled(some: ArrayLike) -> Array:
        numbers = np.asarray(some, float)
        return np.log(np.where(numbers > 0, numbers, np.nan)) if axis.log else numbers

    ends = scaled(axis.range or np.concatenate([np.ravel(each) for each in every]))
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = 0.06 * np.ptp(ends) or 1.0
    low, high = ends if axis.range else (ends.min() - margin, ends.max() + margin)
    return np.asarray((scaled(values) - low) / (high - low))


def _sketch(chart: Chart) -> Image.Image:
    picture = Image.new("RGB", _SIZE, "white")
    pen, layers = ImageDraw.Draw(picture), [each for each in chart.layers if isinstance(each, Series | Tiles)]

    def points(x: ArrayLike, y: ArrayLike) -> Array:
        across, up = (
            _shares(x, chart.x, [each.x for each in layers]),
            _shares(y, chart.y, [each.y for each in layers]),
        )
        return np.asarray(np.column_stack([across, 1 - up]) * _SIZE)

    for layer in layers:
        if isinstance(layer, Series):
            path = points(layer.x, layer.y)
            path = path[np.isfinite(path).all(axis=1)]
            if layer.line and len(path) > 1:
                pen.line(path.ravel().tolist(), layer.colour, 1 if layer.thin else _LINE)
            elif not layer.thin:
                for centre in path.tolist():
                    pen.circle(centre, _DOT, layer.colour)
            continue
        shades, low, high = layer.shades()
        order = np.concatenate([rows[np.isfinite(shades[rows])] for _, _, rows in layer.columns()])
        left, right, bottom, top = layer.corners(np.isfinite(shades)).T
        boxes = np.sort([points(left, top), points(right, bottom)], axis=0)
        if layer.discs is not None:
            boxes = points(layer.x[order], layer.y[order]) + np.reshape([-_DOT, _DOT], (2, 1, 1))
        colours = layer.scale.paint((shades[order] - low) / (high - low))
        for box, colour in zip(np.hstack(list(boxes)).tolist(), colours.tolist(), strict=True):
            pen.rectangle(box, tuple(colour))
    return picture


def png(chart: Chart) -> bytes:
    layer = chart.layers[0]
    picture = (
        ImageOps.fit(Image.fromarray(layer.pixels), _SIZE) if isinstance(layer, Raster) else _sketch(chart)
    )
    picture.quantize(64).save(file := io.BytesIO(), "PNG")
    return file.getvalue()
