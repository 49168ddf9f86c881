"""A paper's experiment: what was measured, beside what was published."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import BLACK, Axis, Chart, Layer, Marker, Series, numbered, spaced
from bregflow.dashboard.pages import Listing, Page, Part, Visit
from bregflow.experiments.run import Run
from bregflow.wording import counted

_CLAIMS: dict[str, tuple[str, Marker]] = {
    "published_mean": ("published", "circle-open"),
    "published_below": ("published ceiling", "x"),
    "published_above": ("published floor", "x"),
}
_LABELS = {"residual": "‖Ax − b‖/‖b‖", "error": "‖x − x₀‖/‖x₀‖", "products": "products with A and Aᵀ"}
# An iteration of one method may be a whole solve of another, so it comes last.
_COSTS = {"products": "products", "seconds": "time", "iteration": "iterations"}
# The solvers of one size stand side by side within this share of the space between sizes.
_SPREAD = 0.8
# Values that span more than this factor get a logarithmic axis.
_WIDE = 20
_MOST_POINTS = 1500


def _spoken(name: str) -> str:
    return name.replace("_", " ")


def finding(run: Run) -> str:
    table = run.table("comparison")
    judged = table[table["verdict"] != ""]
    if judged.empty:
        cells = run.cells[run.cells["size"] == run.cells["size"].iloc[0]]
        costs = ", ".join(f"{row.solver} {row.products_mean:,.0f}" for row in cells.itertuples())
        return f"Mean products with A and Aᵀ at {cells['size'].iloc[0]}: {costs}; none is published."
    differing = judged[judged["verdict"] != "agrees"]
    sentence = (
        f"{len(judged) - len(differing)} of {counted(len(judged), 'measured value')} agree with the paper"
    )
    ratios = differing[differing["ratio"] > 0]
    if ratios.empty:
        return f"{sentence}."
    worst = ratios.iloc[int(np.argmax(np.abs(np.log(ratios["ratio"]))))]
    return (
        f"{sentence}; the furthest off is {_spoken(worst['measure'])} for {worst['solver']} at "
        f"{worst['size']}: {worst['mean']:.4g} measured, {worst['published_mean']:.4g} published."
    )


def _spread(mean: pd.Series, deviation: pd.Series) -> tuple[pd.Series, pd.Series]:
    """One deviation each way. A logarithmic axis cannot reach zero, so a bar that would has no lower half."""
    return (mean - deviation).where(mean > deviation, mean), mean + deviation


def _measure_chart(measure: str, rows: pd.DataFrame) -> Chart:
    """A row for each size. A published value stands just below the measured one, hollow, in its colour."""
    sizes, solvers = list(rows["size"].unique()), list(rows["solver"].unique())
    layers: list[Layer] = []
    step = _SPREAD / len(solvers)
    apart = step / 6 if len(_published(rows)) else 0.0
    for place, (solver, own) in enumerate(rows.groupby("solver", sort=False)):
        y = own["size"].map(sizes.index) + step * (place - (len(solvers) - 1) / 2)
        measured = numbered(place, str(solver), own["mean"], y - apart, _spread(own["mean"], own["std"]))
        layers.append(
            measured := replace(measured, line="", marker=measured.marker or "circle", sideways=True)
        )
        for column, (name, marker) in _CLAIMS.items():
            if own[column].notna().any():
                bars = (
                    _spread(own[column], own["published_std"])
                    if column == "published_mean" and own["published_std"].any()
                    else None
                )
                claim = replace(measured, x=own[column], y=y + apart, marker=marker, interval=bars)
                layers.append(replace(claim, name=f"{solver}, {name}", legend=False))
    for column, (name, marker) in _CLAIMS.items():
        if rows[column].notna().any():
            layers.append(Series(name, [np.nan], [np.nan], BLACK, "", marker))
    values = rows[["mean", *_CLAIMS]].to_numpy(float)
    values = values[np.isfinite(values)]
    wide = bool(values.size and values.max() > _WIDE * values.min() > 0)
    across = Axis(_LABELS.get(measure, _spoken(measure)), log=wide)
    return Chart(
        f"{_spoken(measure).capitalize()}: mean ± deviation",
        across,
        Axis("problem", (len(sizes) - 0.5, -0.5), names=sizes),
        layers,
    )


def _published(table: pd.DataFrame) -> pd.DataFrame:
    return table[table[list(_CLAIMS)].notna().any(axis=1)]


def _compared(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the measures that the paper gives, or of the usual ones if it gives none."""
    measures = set(_published(table)["measure"]) or {"iterations", "error", "products", "seconds"}
    return table[table["measure"].isin(measures)]


def _comparisons(table: pd.DataFrame) -> list[Chart]:
    return [_measure_chart(str(name), rows) for name, rows in _compared(table).groupby("measure", sort=False)]


def _curves(size: str, rows: pd.DataFrame, measure: str, cost: str, solvers: list[str]) -> Chart:
    layers = []
    for solver, own in rows.groupby("solver", sort=False):
        # The early iterations matter most on a logarithmic axis.
        early = np.geomspace(1, len(own), _MOST_POINTS).astype(int) - 1
        shown, place = (
            own.iloc[np.union1d(early, spaced(range(len(own)), _MOST_POINTS))],
            solvers.index(solver),
        )
        line = numbered(place, str(solver), shown[cost], shown[measure].clip(lower=np.finfo(float).eps))
        layers.append(replace(line, line="dash") if place % 2 else line)
    ends = rows.groupby("solver")[cost].max()
    across = Axis(_LABELS.get(cost, cost), log=bool(ends.max() > _WIDE * ends.min() and rows[cost].min() > 0))
    absent = [solver for solver in solvers if solver not in ends]
    caveat = f"No iteration was recorded: {', '.join(absent)}." * bool(absent)
    note = "The first trial, up to the method's last iteration and before any refinement."
    title = f"{measure.capitalize()} against {_COSTS[cost]}"
    return Chart(title, across, Axis(_LABELS[measure], log=True), layers, note, subject=size, caveat=caveat)


def _convergence(run: Run, costs: Sequence[str]) -> list[Chart]:
    """Papers plot the residual or the error, so both are drawn."""
    table, solvers = run.table("convergence"), list(run.cells["solver"].unique())
    return [
        _curves(str(size), rows, measure, cost, solvers)
        for size, rows in table.groupby("size", sort=False)
        for cost in costs
        if cost in rows and rows[cost].notna().any()
        for measure in ("residual", "error")
    ]


def page(visit: Visit) -> Page:
    run = visit.run
    table, curves = run.table("comparison"), run.table("convergence")
    shown = (
        _compared(table).replace({"verdict": {"": None}}).dropna(axis=1, how="all").rename(columns=_spoken)
    )
    data = {"comparison": table, "cells": run.cells} | ({"convergence": curves} if len(curves) else {})
    # The page has no menu to say which size a chart is of.
    lines = [
        replace(chart, title=f"{chart.title}: {chart.subject}", subject="")
        for chart in _convergence(run, list(_COSTS))
    ]
    parts: list[Part]
    if len(_published(table)):
        parts = [*_comparisons(table), Listing("Measured beside published", shown), *lines]
    else:
        parts = [*lines, *_comparisons(table), Listing("Measured", shown)]
    return Page(finding(run), parts, data=data, subject=getattr(run.spec, "title", ""))


def figure(run: Run) -> list[Chart]:
    table, curves = run.table("comparison"), _convergence(run, ["products", "seconds"])
    return (_comparisons(table) if len(_published(table)) or not curves else []) + curves
