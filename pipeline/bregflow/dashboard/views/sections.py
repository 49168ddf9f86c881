"""Sections through the plane: the probability of success along ρ, or along δ."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bregflow.dashboard.charts import BLACK, DELTA, RHO, Axis, Chart, Layer, Series, numbered, spaced
from bregflow.dashboard.views import plane

# Beyond this many curves, their bands hide one another.
_MOST_BANDS = 4
_FIT_POINTS = 400
_PROBABILITY = Axis("probability of exact recovery, 95% band", (-0.03, 1.03))


def is_column(cells: pd.DataFrame) -> bool:
    """Whether each n has one δ."""
    return bool((cells.groupby("n")["m"].nunique() == 1).all())


def is_line(cells: pd.DataFrame) -> bool:
    """Whether the sweep has one δ or one ρ, so that a map of it would be a sliver."""
    return is_column(cells) or bool((cells.groupby(["n", "m"])["k"].nunique() == 1).all())


def _layers(curves: Mapping[str, pd.DataFrame], along: str) -> list[Layer]:
    layers: list[Layer] = []
    for place, (name, cells) in enumerate(curves.items()):
        rows = cells.sort_values(along)
        band = (rows["lower"], rows["upper"]) if len(curves) <= _MOST_BANDS else None
        layers.append(numbered(place, name, rows[along], rows["probability"], band))
    cells = pd.concat(curves.values())
    if len(marked := cells[cells["trials"] > cells["successes"] + cells["failures"]]):
        layers.append(Series("has unresolved trials", marked[along], marked["probability"], BLACK, "", "x"))
    return layers


def _limits(cells: pd.DataFrame) -> list[Layer]:
    """Upright lines at the transitions of theory, under one entry of the legend."""
    places = cells.groupby(["domain", "delta"], sort=False)
    rhos = dict.fromkeys(plane.predicted(rows, delta) for (_, delta), rows in places)
    return [
        Series("theory, n → ∞", [rho, rho], [0, 1], BLACK, "dash", legend=place == 0)
        for place, rho in enumerate(rhos)
    ]


def line_chart(curves: Mapping[str, pd.DataFrame], title: str) -> Chart:
    """Named curves of a sweep that `is_line`."""
    cells = pd.concat(curves.values())
    if not is_column(cells):
        return Chart(
            f"{title}, ρ ≈ {cells['rho'].median():.2g}", DELTA, _PROBABILITY, _layers(curves, "delta")
        )
    # With several n, rounding makes their δ differ a little. The largest n is nearest to what was asked.
    largest = cells[cells["n"] == cells["n"].max()]
    layers = [*_layers(curves, "rho"), *_limits(largest)]
    return Chart(
        f"{title}, δ = {largest['delta'].iloc[0]:.3g}", replace(RHO, range=None), _PROBABILITY, layers
    )


def with_fits(chart: Chart, transitions: Mapping[str, pd.DataFrame]) -> Chart:
    """An adaptive search leaves most cells a trial or two, so the line is its fit, among their markers."""
    layers: list[Layer] = []
    rho = np.linspace(0, 1, _FIT_POINTS)
    for layer in chart.layers:
        if not isinstance(layer, Series) or layer.name not in transitions:
            layers.append(layer)
            continue
        fit = transitions[layer.name].iloc[0]
        layers.append(replace(layer, line="", marker=layer.marker or "circle", interval=None, thin=True))
        # The 10% and 90% points are clipped to [0, 1], and one that is not gives the slope.
        level, end = (0.1, fit["rho10"]) if fit["rho10"] < 1 else (0.9, fit["rho90"])
        if 0 < end < 1:
            curve = expit(logit(level) * (rho - fit["rho50"]) / (end - fit["rho50"]))
            layers.append(Series(f"{layer.name}, fit", rho, curve, layer.colour))
        ends = [fit["lower"]], [fit["upper"]]
        middle = Series("50% point, 95% interval", [fit["rho50"]], [0.5], layer.colour, "", "diamond", ends)
        layers.append(replace(middle, sideways=True, legend=layer is chart.layers[0]))
    label = "probability of exact recovery"
    return replace(chart, y=replace(chart.y, label=label), layers=layers)


def of_curve(cells: pd.DataFrame) -> Chart:
    """For one solver and ensemble: its line, or a few of its columns."""
    if is_line(cells):
        return line_chart({"measured": cells}, "Success")
    columns = spaced([rows for _, rows in cells.groupby("delta")], _MOST_BANDS)
    layers = _layers({f"δ = {rows['delta'].iloc[0]:.3g}": rows for rows in columns}, "rho")
    return Chart("Success along ρ", RHO, _PROBABILITY, [*layers, *_limits(pd.concat(columns))])


def named(table: pd.DataFrame) -> tuple[str, dict[str, pd.DataFrame]]:
    """What a table's curves have in common, in words, and each one's rows under what sets it apart."""
    keys = plane.curve_of(table)
    varied = [key for key in keys if table[key].nunique() > 1]
    shared = plane.described({key: value for key, value in keys.items() if key not in varied})
    if not varied:
        return shared, {"measured": table}
    groups = (rows for _, rows in table.groupby(varied, sort=False))
    if varied == ["solver"]:
        return shared, {rows["solver"].iloc[0]: rows for rows in groups}
    return shared, {plane.described(plane.curve_of(rows, varied)): rows for rows in groups}
