"""Sections through the plane: a measure along ρ, δ or m, or in a sweep's only cell."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bregflow.dashboard.charts import (
    BLACK,
    DELTA,
    MEASUREMENTS,
    Axis,
    Chart,
    Layer,
    Series,
    colour_of,
    numbered,
    some_of,
)
from bregflow.dashboard.views import plane, predictions
from bregflow.wording import counted

# The sections of a plane that one chart has room for.
MOST_SECTIONS = 4
_FIT_POINTS = 400
_PROBABILITY = ("probability", "lower", "upper")
# The name of a curve that has no other to be told from.
ALONE = "measured"
ERROR = Axis("‖x − x₀‖/‖x₀‖, geometric mean", log=True)
SECONDS = Axis("mean seconds a trial", log=True)

Curves = Mapping[str, pd.DataFrame]


def is_column(cells: pd.DataFrame) -> bool:
    """Whether each n has one δ."""
    return bool((cells.groupby("n")["m"].nunique() == 1).all())


def is_line(cells: pd.DataFrame) -> bool:
    """Whether the sweep has one δ or one ρ, so that a map of it would be a sliver."""
    return is_column(cells) or bool((cells.groupby(["n", "m"])["k"].nunique() == 1).all())


def is_cell(cells: pd.DataFrame) -> bool:
    """Whether each n has one δ and one ρ."""
    return is_column(cells) and bool((cells.groupby("n")["k"].nunique() == 1).all())


def direction(cells: pd.DataFrame) -> tuple[str, Axis, str]:
    """For cells that are a line: the column that varies, its axis, and what is held, in words."""
    if is_column(cells):
        # With several n, rounding makes their δ differ a little. The largest n is nearest to what was asked.
        delta = cells["delta"].iloc[cells["n"].argmax()]
        rho = f", ρ = {cells['rho'].iloc[cells['n'].argmax()]:.3g}" * is_cell(cells)
        return "rho", replace(plane.rho_axis(cells), range=None), f"δ = {delta:.3g}{rho}"
    if cells["k"].nunique() == 1:
        return "m", MEASUREMENTS, f"k = {cells['k'].iloc[0]}"
    return "delta", plane.fitting(DELTA, cells["delta"]), f"ρ ≈ {cells['rho'].median():.2g}"


def _points(
    rows: pd.DataFrame, columns: Sequence[str]
) -> tuple[pd.Series, tuple[pd.Series, pd.Series] | None]:
    return rows[columns[0]], (rows[columns[1]], rows[columns[2]]) if len(columns) > 1 else None


def lines(curves: Curves, along: str, columns: Sequence[str]) -> list[Layer]:
    """`columns` are those of a measure and, if it has one, of its interval."""
    ordered = {name: rows.sort_values(along) for name, rows in curves.items()}
    return [
        replace(numbered(place, name, rows[along], *_points(rows, columns)), legend=name != ALONE)
        for place, (name, rows) in enumerate(ordered.items())
    ]


def dots(title: str, curves: Curves, columns: Sequence[str], measure: Axis) -> Chart:
    """A named row for each curve, where each has one point."""
    layers = []
    for place, (name, rows) in enumerate(curves.items()):
        x, interval = _points(rows, columns)
        dot = Series(name, x, [place] * len(x), colour_of(place), "", "circle", interval)
        layers.append(replace(dot, legend=False, sideways=True))
    solvers = [rows["solver"].iloc[0] for rows in curves.values() if "solver" in rows]
    names = solvers if solvers and list(curves) == [ALONE] else list(curves)
    down = Axis("solver" if names == solvers else "curve", (len(names) - 0.5, -0.5), names=names)
    return Chart(title, measure, down, layers)


def across_rows(line: Series, x: float, chart: Chart) -> Series:
    """A line through all the rows of `dots`."""
    return replace(line, x=[x, x], y=[-0.5, len(chart.y.names) - 0.5], marker="")


def chart(title: str, curves: Curves, columns: Sequence[str], measure: Axis, subject: str = "") -> Chart:
    """A measure of a sweep that `is_line`, along whatever varies."""
    cells = pd.concat(curves.values())
    along, axis, held = direction(cells)
    title = f"{title}, {held}"
    found = (
        dots(title, curves, columns, measure)
        if is_cell(cells)
        else Chart(title, axis, measure, lines(curves, along, columns))
    )
    pending = int(cells["trials"].isna().sum()) if "trials" in cells else 0
    return replace(
        found, subject=subject, caveat=f"Not computed yet: {counted(pending, 'cell')}." * bool(pending)
    )


def _probability(cells: pd.DataFrame) -> Axis:
    return Axis(f"probability of {plane.criterion(cells)}, 95% interval", (-0.03, 1.03))


def _unresolved(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[cells["trials"] > cells["successes"] + cells["failures"]]


def crosses(cells: pd.DataFrame, x: str, y: str) -> list[Series]:
    marked = _unresolved(cells)
    return [Series("has unresolved trials", marked[x], marked[y], BLACK, "", "x")] * bool(len(marked))


def success(curves: Curves, subject: str) -> Chart:
    """Named curves of a sweep that `is_line`."""
    cells = pd.concat(curves.values())
    found = chart(plane.worded(cells, "Success"), curves, _PROBABILITY, _probability(cells), subject)
    if is_cell(cells):
        names = [name for name, rows in curves.items() if len(_unresolved(rows))]
        return replace(found, caveat=f"Some trials are unresolved: {'; '.join(names)}." * bool(names))
    along = direction(cells)[0]
    marked = cells[cells["n"] == cells["n"].max()] if along == "rho" else cells
    limits = predictions.upright(marked, along)
    return replace(found, layers=[*found.layers, *crosses(cells, along, "probability"), *limits])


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


def of_plane(cells: pd.DataFrame) -> Chart:
    """A few of the columns of one solver and ensemble."""
    columns, caveat = some_of([rows for _, rows in cells.groupby("delta")], MOST_SECTIONS, "values of δ")
    shown = pd.concat(columns)
    layers = lines({f"δ = {rows['delta'].iloc[0]:.3g}": rows for rows in columns}, "rho", _PROBABILITY)
    layers += [*crosses(shown, "rho", "probability"), *predictions.upright(shown, "rho")]
    axes = plane.fitting(plane.rho_axis(cells), cells["rho"]), _probability(cells)
    return Chart(
        "Success along ρ", *axes, layers, subject=plane.described(plane.curve_of(cells)), caveat=caveat
    )


def beside_best_k(cells: pd.DataFrame) -> list[Chart]:
    """For signals with a tail: the errors along one line of cells, beside that of the best k terms."""
    if "best_k_error" not in cells or cells["error_geometric_mean"].isna().all():
        return []
    cells = cells[cells["n"] == cells["n"].max()]
    cells = cells if is_line(cells) else cells[cells["m"] == plane.middle(cells)["m"]]
    subject, curves = named(cells.sort_values(["m", "k"], kind="stable"))
    found = chart("Error beside the best k terms", curves, ["error_geometric_mean"], ERROR, subject)
    along = direction(cells)[0]
    best = cells.drop_duplicates(along).sort_values(along)
    line = Series("the best k terms", best[along], best["best_k_error"], BLACK, "dash", "x")
    line = across_rows(line, best["best_k_error"].iloc[0], found) if is_cell(cells) else line
    return [replace(found, layers=[*found.layers, line])]


def named(table: pd.DataFrame) -> tuple[str, dict[str, pd.DataFrame]]:
    """What a table's curves have in common, in words, and each one's rows under what sets it apart."""
    keys = plane.curve_of(table)
    varied = [key for key in keys if table[key].nunique() > 1]
    shared = plane.described({key: value for key, value in keys.items() if key not in varied})
    if not varied:
        return shared, {ALONE: table}
    groups = (rows for _, rows in table.groupby(varied, sort=False))
    if varied == ["solver"]:
        return shared, {rows["solver"].iloc[0]: rows for rows in groups}
    return shared, {plane.described(plane.curve_of(rows, varied)): rows for rows in groups}
