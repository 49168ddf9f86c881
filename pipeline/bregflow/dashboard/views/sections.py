"""Sections through the plane: the probability of success along ρ, δ or m."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bregflow.dashboard.charts import BLACK, DELTA, MEASUREMENTS, Axis, Chart, Layer, Series, numbered, spaced
from bregflow.dashboard.views import plane, predictions

# Beyond this many curves, their bands hide one another.
_MOST_BANDS = 4
_FIT_POINTS = 400


def is_column(cells: pd.DataFrame) -> bool:
    """Whether each n has one δ."""
    return bool((cells.groupby("n")["m"].nunique() == 1).all())


def is_line(cells: pd.DataFrame) -> bool:
    """Whether the sweep has one δ or one ρ, so that a map of it would be a sliver."""
    return is_column(cells) or bool((cells.groupby(["n", "m"])["k"].nunique() == 1).all())


def direction(cells: pd.DataFrame) -> tuple[str, Axis, str]:
    """For cells that are a line: the column that varies, its axis, and what is held, in words."""
    if is_column(cells):
        # With several n, rounding makes their δ differ a little. The largest n is nearest to what was asked.
        delta = cells["delta"].iloc[cells["n"].argmax()]
        return "rho", replace(plane.rho_axis(cells), range=None), f"δ = {delta:.3g}"
    if cells["k"].nunique() == 1:
        return "m", MEASUREMENTS, f"k = {cells['k'].iloc[0]}"
    return "delta", DELTA, f"ρ ≈ {cells['rho'].median():.2g}"


def _probability(cells: pd.DataFrame) -> Axis:
    return Axis(f"probability of {plane.criterion(cells)}, 95% band", (-0.03, 1.03))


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


def line_chart(curves: Mapping[str, pd.DataFrame], title: str) -> Chart:
    """Named curves of a sweep that `is_line`."""
    cells = pd.concat(curves.values())
    along, axis, held = direction(cells)
    marked = cells[cells["n"] == cells["n"].max()] if along == "rho" else cells
    limits = [] if along == "delta" else predictions.upright(marked, along)
    return Chart(f"{title}, {held}", axis, _probability(cells), [*_layers(curves, along), *limits])


def with_fits(chart: Chart, transitions: Mapping[str, pd.DataFrame]) -> Chart:
    """An adaptive search leaves most cells a trial or two, so the line is its fit, among their markers."""
    layers: list[Layer] = []
    for layer in chart.layers:
        if not isinstance(layer, Series) or layer.name not in transitions:
            layers.append(layer)
            continue
        fit, sizes = transitions[layer.name].iloc[0], np.asarray(layer.x, float)
        size, first, last = ("m", sizes.min(), sizes.max()) if "m50" in fit else ("rho", 0, 1)
        middle, x = fit[f"{size}50"], np.linspace(first, last, _FIT_POINTS)
        layers.append(replace(layer, line="", marker=layer.marker or "circle", interval=None, thin=True))
        # The 10% and 90% points may have been clipped, and one that is not gives the slope.
        for level, end in ((0.1, fit[f"{size}10"]), (0.9, fit[f"{size}90"])):
            if 0 < end < last:
                curve = expit(logit(level) * (x - middle) / (end - middle))
                layers.append(Series(f"{layer.name}, fit", x, curve, layer.colour))
                break
        ends = [fit["lower"]], [fit["upper"]]
        point = Series("50% point, 95% interval", [middle], [0.5], layer.colour, "", "diamond", ends)
        layers.append(replace(point, sideways=True, legend=layer is chart.layers[0]))
    return replace(chart, y=replace(chart.y, label=chart.y.label.partition(", 95%")[0]), layers=layers)


def of_curve(cells: pd.DataFrame) -> Chart:
    """For one solver and ensemble: its line, or a few of its columns."""
    if is_line(cells):
        return line_chart({"measured": cells}, "Success")
    columns = spaced([rows for _, rows in cells.groupby("delta")], _MOST_BANDS)
    layers = _layers({f"δ = {rows['delta'].iloc[0]:.3g}": rows for rows in columns}, "rho")
    limits = predictions.upright(pd.concat(columns), "rho")
    return Chart("Success along ρ", plane.rho_axis(cells), _probability(cells), [*layers, *limits])


def beside_best_k(cells: pd.DataFrame) -> list[Chart]:
    """For signals with a tail: the errors along one line of cells, beside that of the best k terms."""
    if "best_k_error" not in cells or cells["error_geometric_mean"].isna().all():
        return []
    cells = cells[cells["n"] == cells["n"].max()]
    cells = cells if is_line(cells) else cells[cells["m"] == plane.middle(cells)["m"]]
    (along, axis, held), (_, curves) = direction(cells), named(cells.sort_values(["m", "k"], kind="stable"))
    layers = [
        numbered(place, name, rows[along], rows["error_geometric_mean"])
        for place, (name, rows) in enumerate(curves.items())
    ]
    best = cells.drop_duplicates(along).sort_values(along)
    layers.append(Series("the best k terms", best[along], best["best_k_error"], BLACK, "dash", "x"))
    error = Axis("‖x − x₀‖/‖x₀‖, geometric mean", log=True)
    return [Chart(f"Error beside that of the best k terms, {held}", axis, error, layers)]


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
