"""A paper's experiment: what was measured, beside what was published."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import BLACK, Axis, Chart, Layer, Series, colour_of, numbered
from bregflow.dashboard.pages import Listing, Page, Visit, counted
from bregflow.experiments.run import Run

_CLAIMS = {
    "published_mean": ("published", "circle-open"),
    "published_below": ("published bound", "x"),
    "published_above": ("published bound", "x"),
}
_LABELS = {"error": "‖x − x₀‖/‖x₀‖", "products": "products with A and Aᵀ"}
# The solvers of one size stand side by side within this share of the space between sizes.
_SPREAD = 0.5
_MOST_POINTS = 1500


def finding(run: Run) -> str:
    table = run.table("comparison")
    judged = table[table["verdict"] != ""]
    if judged.empty:
        sizes = counted(table["size"].nunique(), "size")
        return f"{counted(run.cells['trials'].sum(), 'trial')} on {sizes}, with no published value to judge them by."
    differing = judged[judged["verdict"] != "agrees"]
    sentence = (
        f"{len(judged) - len(differing)} of {counted(len(judged), 'measured value')} agree with the paper"
    )
    ratios = differing[differing["ratio"] > 0]
    if ratios.empty:
        return f"{sentence}."
    worst = ratios.iloc[int(np.argmax(np.abs(np.log(ratios["ratio"]))))]
    return (
        f"{sentence}; the furthest off is {worst['measure']} for {worst['solver']} at {worst['size']}: "
        f"{worst['mean']:.3g} measured, {worst['published_mean']:.3g} published."
    )


def _spread(mean: pd.Series, deviation: pd.Series) -> tuple[pd.Series, pd.Series]:
    """One deviation each way. A logarithmic axis cannot reach zero, so a bar that would has no lower half."""
    return (mean - deviation).where(mean > deviation, mean), mean + deviation


def _measure_chart(measure: str, rows: pd.DataFrame) -> Chart:
    sizes, solvers = list(rows["size"].unique()), list(rows["solver"].unique())
    layers: list[Layer] = []
    step, named = _SPREAD / len(solvers), set()
    for place, (solver, own) in enumerate(rows.groupby("solver", sort=False)):
        x = own["size"].map(sizes.index) + step * (place - (len(solvers) - 1) / 2)
        measured = numbered(place, str(solver), x - step / 5, own["mean"], _spread(own["mean"], own["std"]))
        layers.append(replace(measured, line=""))
        for column, (name, marker) in _CLAIMS.items():
            if own[column].notna().any():
                bars = _spread(own[column], own["published_std"]) if column == "published_mean" else None
                layers.append(
                    Series(name, x + step / 5, own[column], BLACK, "", marker, bars, legend=name not in named)
                )
                named.add(name)
    values = rows[["mean", *_CLAIMS]].to_numpy(float)
    wide = np.nanmin(values, initial=np.inf) > 0 and np.nanmax(values, initial=0) > 20 * np.nanmin(
        values, initial=np.inf
    )
    up = Axis(f"{_LABELS.get(measure, measure)}, mean ± deviation", log=bool(wide))
    across = Axis("problem", (-0.5, len(sizes) - 0.5), names=sizes)
    return Chart(measure.capitalize(), across, up, layers)


def _comparisons(table: pd.DataFrame) -> list[Chart]:
    """The measures that the paper gives, or all if it gives none."""
    published = table[list(_CLAIMS)].notna().any(axis=1)
    shown = table[table["measure"].isin(table["measure"][published])] if published.any() else table
    return [_measure_chart(str(measure), rows) for measure, rows in shown.groupby("measure", sort=False)]


def _convergence(table: pd.DataFrame) -> list[Chart]:
    charts = []
    for size, rows in table.groupby("size", sort=False):
        layers = []
        for place, (solver, own) in enumerate(rows.groupby("solver", sort=False)):
            shown = own.iloc[np.unique(np.linspace(0, len(own) - 1, _MOST_POINTS).round().astype(int))]
            line = ("solid", "dash", "dot")[place % 3]
            layers.append(Series(str(solver), shown["iteration"], shown["residual"], colour_of(place), line))
        lengths = rows.groupby("solver")["iteration"].max()
        across = Axis("iteration", log=bool(lengths.max() > 20 * lengths.min()))
        charts.append(Chart(f"Convergence: {size}", across, Axis("‖Ax − b‖/‖b‖", log=True), layers))
    return charts


def page(visit: Visit) -> Page:
    run = visit.run
    table, curves = run.table("comparison"), run.table("convergence")
    shown = table.dropna(axis=1, how="all").rename(columns=lambda name: name.replace("_", " "))
    parts = [*_comparisons(table), *_convergence(curves), Listing("Measured beside published", shown)]
    data = {"comparison": table, "cells": run.cells} | ({"convergence": curves} if len(curves) else {})
    return Page(finding(run), parts, data=data, subject=getattr(run.spec, "title", ""))


def figure(run: Run) -> list[Chart]:
    table, curves = run.table("comparison"), _convergence(run.table("convergence"))
    compared = table[list(_CLAIMS)].notna().any(axis=None) or not curves
    return (_comparisons(table) if compared else []) + curves
