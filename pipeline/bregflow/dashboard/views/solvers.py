"""The solvers of one run, compared on the instances that they shared."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import (
    DELTA,
    MEASUREMENTS,
    PALETTE,
    SIGNED,
    Axis,
    Chart,
    Layer,
    Scale,
    colour_of,
    numbered,
)
from bregflow.dashboard.pages import Page, Visit, counted, matching
from bregflow.dashboard.views import plane, predictions, sections
from bregflow.experiments.run import Run
from bregflow.instances.structures import structure_of

_NONE = "#d8dadd"
# By column of the paired table: the chart's title, and what its colours stand for.
_DIFFERENCES = {
    "success_difference": ("Success", "probability, {solver} less {baseline}"),
    "seconds_ratio": ("Time", "seconds, {solver} / {baseline}"),
    "error_ratio": ("Error", "error, {solver} / {baseline}"),
    "products_ratio": ("Products", "products, {solver} / {baseline}"),
}


def overlay(curves: dict[str, pd.DataFrame], bands: int = len(PALETTE)) -> Chart:
    """Named transition curves on one pair of axes, with theory. The first so many have their bands."""
    table = pd.concat(curves.values())
    x, y = ("k", "m50") if "m50" in table else ("delta", "rho50")
    layers: list[Layer] = []
    for place, (name, curve) in enumerate(curves.items()):
        curve = curve.sort_values(x)
        if curve[y].notna().any():
            band = (curve["lower"], curve["upper"]) if place < bands else None
            layers.append(numbered(place, name, curve[x], curve[y], band))
    note = plane.worded(table, "A curve is left out where no column crosses 50% success.")
    note *= len(layers) < len(curves)
    # The runs that are compared may differ in their structure, and so in their columns.
    alike = defaultdict(list)
    for curve in curves.values():
        alike[structure_of(curve.iloc[0]), tuple(curve.columns)].append(curve)
    predict = predictions.over_k if x == "k" else predictions.over_plane
    layers += predictions.told_apart(line for some in alike.values() for line in predict(pd.concat(some)))
    axes = (
        (Axis(f"k ({structure_of(curve.iloc[0]).k_means})"), MEASUREMENTS)
        if x == "k"
        else (DELTA, plane.rho_axis(curve))
    )
    return Chart(
        f"{'Limits of stability' if 'snr_db' in table else 'Transitions'}, with 95% bands",
        *axes,
        layers,
        note,
    )


def transitions(run: Run, table: pd.DataFrame) -> Chart:
    """All the curves of a run's table of transitions."""
    shared, curves = sections.named(plane.saying_what_ran(run, table))
    chart = overlay(curves)
    return replace(chart, title=f"{chart.title}\n{shared}")


def _fastest_map(fastest: pd.DataFrame, solvers: list[str]) -> Chart:
    grid, note = plane.thinned(fastest)
    places = grid["solver"].map({label: place for place, label in enumerate(solvers)}).fillna(len(solvers))
    scale = Scale("", [*map(colour_of, range(len(solvers))), _NONE], names=[*solvers, "none"])
    facts = {
        "fastest": grid["solver"].replace("", "none"),
        "median seconds": [f"{value:.3g}".replace("nan", "–") for value in grid["seconds_median"]],
        "runner-up": [
            f"{name}, {speedup:.3g} times as long" if name else "none"
            for name, speedup in zip(grid["runner_up"], grid["speedup"], strict=True)
        ],
    }
    layers: list[Layer] = [plane.tiles(grid, places, scale, facts), *predictions.over_plane(grid)]
    return Chart(
        plane.worded(grid, "The fastest solver that succeeds in 90% of trials"),
        DELTA,
        plane.rho_axis(grid),
        layers,
        note,
    )


def _difference_map(paired: pd.DataFrame, column: str, title: str, label: str) -> Chart:
    """Blue where the first is the better: a higher probability, or a lower ratio."""
    grid, note = plane.thinned(paired)
    if column.endswith("_ratio"):
        logs = np.abs(np.log10(grid[column].where(grid[column] > 0)))
        reach = max(float(logs[np.isfinite(logs)].max()), np.log10(2))
        scale = Scale(label, SIGNED[::-1], (-reach, reach), log=True)
    else:
        scale = Scale(label, SIGNED, (-1, 1))
    facts = {"paired (95% interval)": plane.with_interval(grid, column), "pairs": grid["pairs"]}
    layers: list[Layer] = [
        plane.tiles(grid, grid[column], scale, facts),
        *predictions.over_plane(grid),
    ]
    return Chart(title, DELTA, plane.rho_axis(grid), layers, note)


def differences(paired: pd.DataFrame) -> list[Chart]:
    names = plane.curve_of(paired, ["solver", "baseline"])
    charts = []
    for column, (title, label) in {
        "rho_difference": ("Critical ρ", "ρ, {solver} less {baseline}"),
        **_DIFFERENCES,
    }.items():
        if column not in paired or not np.isfinite(paired[column]).any():
            continue
        title, label = plane.worded(paired, f"{title}, on the same instances"), label.format(**names)
        if "k" in paired:
            charts.append(_difference_map(paired, column, title, label))
        else:
            band = paired[f"{column}_lower"], paired[f"{column}_upper"]
            line = numbered(0, "paired, 95% band", paired["delta"], paired[column], band)
            charts.append(Chart(title, DELTA, Axis(label, log=column.endswith("_ratio")), [line]))
    # Under noise the error is the result, and stability only a summary of it.
    return sorted(charts, key=lambda chart: "snr_db" in paired and not chart.title.startswith("Error"))


def _sentence(paired: pd.DataFrame) -> str:
    solver, baseline = paired["solver"].iloc[0], paired["baseline"].iloc[0]
    ratios = paired["seconds_ratio"].dropna()
    time = (
        f" and takes {np.exp(np.log(ratios).mean()):.3g} times as long (geometric mean)"
        if len(ratios)
        else ""
    )
    if "k" not in paired:
        shift = paired["rho_difference"].mean()
        return f"Against {baseline}, {solver} moves the critical ρ by {shift:+.3f} on average{time}."
    better, worse = (
        (paired["success_difference_lower"] > 0).sum(),
        (paired["success_difference_upper"] < 0).sum(),
    )
    points = 100 * np.average(paired["success_difference"], weights=paired["pairs"])
    errors, noisy = paired["error_ratio"].dropna(), "snr_db" in paired
    error = f"has {np.exp(np.log(errors).mean()):.3g} times the error, " if noisy and len(errors) else ""
    share, succeeds = ("stable recoveries", "is stable") if noisy else ("successes", "succeeds")
    return (
        f"Against {baseline}, {solver} {error}changes the share of {share} by {points:+.1f} points{time}. "
        f"At 95% confidence it {succeeds} more often in {better} and less often in {worse} of "
        f"{counted(len(paired), 'cell')}."
    )


def page(visit: Visit) -> Page:
    run = visit.run
    if run.tables["paired"].empty:
        return Page("No instance has been given to two solvers yet.")
    labels = {"solver": "Solver", "baseline": "Against", **plane.SETTING}
    paired, _, menus = visit.menus(plane.in_spec_order(run, run.tables["paired"]), labels)
    setting = plane.curve_of(paired, plane.SETTING)
    curves = matching(plane.in_spec_order(run, run.transition), setting)
    charts = [overlay(dict(list(plane.saying_what_ran(run, curves).groupby("solver", sort=False))))]
    data = {"paired": paired, "transition": curves}
    if "fastest" in run.tables and len(fastest := matching(run.tables["fastest"], setting)):
        data["fastest"] = fastest
        charts.append(_fastest_map(fastest, list(curves["solver"].unique())))
    charts = [*differences(paired), *charts] if "snr_db" in paired else [*charts, *differences(paired)]
    return Page(_sentence(paired), charts, menus, data)
