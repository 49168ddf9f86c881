"""A stored image: what was known, the baseline and the reconstruction, and how far off the two are."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bregflow.arrays import Array
from bregflow.dashboard.charts import INTENSITY, Axis, Chart, Raster, Scale
from bregflow.dashboard.pages import Query
from bregflow.dashboard.views.recordings import slices, window

if TYPE_CHECKING:
    from bregflow.experiments.kinds.signal.views import View

_LONGEST_SIDE = 640
_MISSING_PIXEL = (213, 94, 0)
# The baseline is not stored. Interpolating this many values takes a few seconds.
_MOST_BASELINE_VALUES = 2**20
# So that a few large errors do not leave the rest black.
_BRIGHTEST_QUANTILE = 0.999


def error_pictures(
    panels: dict[str, Array], plain: str, origin: tuple[int, int], step: int = 1
) -> dict[str, Raster]:
    """On one scale. They are against the original where there is one, and otherwise against the baseline."""
    if "Original" in panels:
        pairs = {f"Error of {name.lower()}": (name, "Original") for name in (plain, "Reconstruction")}
    else:
        pairs = {f"Difference from {plain.lower()}": (plain, "Reconstruction")}
    errors = {
        title: np.nan_to_num(np.sqrt(np.mean(np.atleast_3d(panels[one] - panels[other]) ** 2, axis=2)))
        for title, (one, other) in pairs.items()
        if one in panels
    }
    ends = (float(np.quantile(error, _BRIGHTEST_QUANTILE) or error.max()) for error in errors.values())
    scale = Scale("absolute difference", INTENSITY, (0, max(ends, default=0) or 1.0))
    return {title: Raster.of(error, scale, origin, (step, step)) for title, error in errors.items()}


def _pixels(shares: Array) -> Array:
    levels = np.clip(np.nan_to_num(shares), 0, 1) * np.full(3, 255)
    levels[np.isnan(shares).any(axis=2)] = _MISSING_PIXEL
    return np.asarray(levels.round().astype(np.uint8))


def charts(view: "View", query: Query) -> list[Chart]:
    """The pictures share one scale of brightness, the errors another, and all of them one zoom."""
    rows, columns = window(query, "rows", 0, view.shape[0]), window(query, "columns", 0, view.shape[1])
    (top, bottom), (left, right), model = rows, columns, view.case.model
    step, colours = math.ceil(max(bottom - top, right - left) / _LONGEST_SIDE), 3 if view.shape[2] >= 3 else 1
    pieces = [
        [a[::step, left:right:step, :colours].copy() for a in arrays]
        for _, *arrays in slices(view, top, bottom, step)
    ]
    given, known, output = map(np.concatenate, zip(*pieces, strict=True))
    panels, plain = {"Original": given} if view.case.keys["delta"] else {}, model.baseline_title.capitalize()
    panels |= (
        {"Known pixels": np.where(known, given, np.nan)}
        if model.draws_gaps
        else {}
        if panels
        else {"Input": given}
    )
    caveat = f"Shown: one row and column in {step}. " * (step > 1)
    if (bottom - top) * (right - left) * colours <= _MOST_BASELINE_VALUES:
        panels[plain] = view.baseline(rows, columns, colours)[::step, ::step]
    else:
        caveat += f"Zoom in to see {plain.lower()}."
    panels["Reconstruction"] = output
    finite = given[np.isfinite(given)] if np.isfinite(given).any() else np.nan_to_num(output)
    low, span, place = finite.min(), np.ptp(finite) or 1.0, ((left, top), (step, step))
    pictures = {title: Raster(_pixels((values - low) / span), *place) for title, values in panels.items()}
    pictures |= error_pictures(panels, plain, (left, top), step)
    axes = (
        Axis("column", (left - 0.5, right - 0.5), window="columns"),
        Axis("row", (bottom - 0.5, top - 0.5), window="rows"),
    )
    # With three panels in a row, each error stands below its picture.
    order = list(pictures)
    if "Original" in order and "Known pixels" in order:
        order.insert(3, order.pop(0))
    caveats = {"Known pixels": "Missing pixels are orange.", "Reconstruction": caveat.strip()}
    note = "Drag to zoom, and double-click to go back."
    return [
        Chart(
            title,
            *axes,
            [pictures[title]],
            note * (title == order[0]),
            "third",
            caveat=caveats.get(title, ""),
        )
        for title in order
    ]
