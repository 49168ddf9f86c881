"""The solvers of one run, compared on the instances that they shared."""

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import (
    DELTA,
    RHO,
    SIGNED,
    Axis,
    Chart,
    Layer,
    Scale,
    colour_of,
    numbered,
)
from bregflow.dashboard.pages import Page, Visit, counted, matching
from bregflow.dashboard.views import plane

_NONE = "#d8dadd"
# By column of the paired table: the chart's title, and what its colours stand for.
_DIFFERENCES = {
    "success_difference": ("Success", "probability, {solver} less {baseline}"),
    "seconds_ratio": ("Time", "seconds, {solver} / {baseline}"),
    "error_ratio": ("Error", "error, {solver} / {baseline}"),
    "products_ratio": ("Products", "products, {solver} / {baseline}"),
}


def overlay(curves: dict[str, pd.DataFrame], bands: int = 4) -> Chart:
    """Named transition curves on one pair of axes, with theory. Only the first few have their bands."""
    layers: list[Layer] = []
    for place, (name, curve) in enumerate(curves.items()):
        curve = curve.sort_values("delta")
        if curve["rho50"].notna().any():
            band = (curve["lower"], curve["upper"]) if place < bands else None
            layers.append(numbered(place, name, curve["delta"], curve["rho50"], band))
    note = "" if len(layers) == len(curves) else "A curve is left out where no column crosses 50% success."
    signals = {plane.signals_of(curve): curve for curve in curves.values()}
    layers += [plane.theory(curve, f"theory, {name}") for name, curve in signals.items()]
    return Chart("Transitions, with 95% bands", DELTA, RHO, layers, note)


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
    layers: list[Layer] = [plane.tiles(grid, places, scale, facts), plane.theory(grid)]
    return Chart("The fastest solver that succeeds in 90% of trials", DELTA, RHO, layers, note)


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
        plane.theory(grid),
    ]
    return Chart(title, DELTA, RHO, layers, note)


def differences(paired: pd.DataFrame) -> list[Chart]:
    names = plane.curve_of(paired, ["solver", "baseline"])
    charts = []
    for column, (title, label) in {
        "rho_difference": ("Critical ρ", "ρ, {solver} less {baseline}"),
        **_DIFFERENCES,
    }.items():
        if column not in paired or not np.isfinite(paired[column]).any():
            continue
        title, label = f"{title}, on the same instances", label.format(**names)
        if "k" in paired:
            charts.append(_difference_map(paired, column, title, label))
        else:
            band = paired[f"{column}_lower"], paired[f"{column}_upper"]
            line = numbered(0, "paired, 95% band", paired["delta"], paired[column], band)
            charts.append(Chart(title, DELTA, Axis(label, log=column.endswith("_ratio")), [line]))
    return charts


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
    return (
        f"Against {baseline}, {solver} changes the share of successes by {points:+.1f} points{time}. At 95% "
        f"confidence it succeeds more often in {better} and less often in {worse} of "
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
    charts = [overlay(dict(list(curves.groupby("solver", sort=False))))]
    data = {"paired": paired, "transition": curves}
    if "fastest" in run.tables and len(fastest := matching(run.tables["fastest"], setting)):
        data["fastest"] = fastest
        charts.append(_fastest_map(fastest, list(curves["solver"].unique())))
    return Page(_sentence(paired), [*charts, *differences(paired)], menus, data)
