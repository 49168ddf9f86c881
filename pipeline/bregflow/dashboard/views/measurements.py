"""A phase sweep whose answer is in measurements: the m that each k needs."""

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import MEASUREMENTS, Axis, Chart, numbered, spaced
from bregflow.dashboard.pages import Listing, Page, Part, Visit, counted, matching
from bregflow.dashboard.views import plane, sections, solvers
from bregflow.experiments.run import Run

# More values of k than this are left to the chart of m against k.
_MOST_SECTIONS = 4
_CELL_COLUMNS = ["k", "m", "trials", "successes", "probability", "error_geometric_mean", "best_k_error"]


def sentence(cells: pd.DataFrame, curve: pd.DataFrame) -> str:
    fits = curve.dropna(subset="m50")
    if fits.empty:
        successes, trials = cells["successes"].sum(), cells["trials"].sum()
        return f"{successes:,} of {counted(trials, 'trial')} succeed, and no k crosses 50% success."
    row = fits.iloc[len(fits) // 2]
    theory = (
        f" and theory predicts {row['theory']:.1f}{plane.whose(fits)}" if np.isfinite(row["theory"]) else ""
    )
    return (
        f"With k = {row['k']}, half the trials succeed at m = {row['m50']:.1f} (95% interval "
        f"{row['lower']:.1f} to {row['upper']:.1f}){theory}."
    )


def _charts(run: Run, cells: pd.DataFrame, transition: pd.DataFrame) -> list[Chart]:
    """m against k if there are several, and success along m for a few."""
    ks = sorted(transition["k"].unique())
    charts = [solvers.transitions(run, transition)] if len(ks) > 1 and transition["m50"].notna().any() else []
    for k in spaced(ks, _MOST_SECTIONS):
        shared, curves = sections.named(row := matching(cells, {"k": k}))
        line, fits = sections.line_chart(curves, shared), sections.named(matching(transition, {"k": k}))[1]
        charts += [sections.with_fits(line, fits) if plane.is_adaptive(run) else line]
        charts += sections.beside_best_k(row)
    return charts


def figure(run: Run) -> list[Chart]:
    return _charts(run, plane.in_spec_order(run, run.cells), plane.in_spec_order(run, run.transition))


def _cost(cells: pd.DataFrame) -> Chart:
    rows = spaced([rows.sort_values("m") for _, rows in cells.groupby("k")], _MOST_SECTIONS)
    lines = [numbered(i, f"k = {at['k'].iloc[0]}", at["m"], at["seconds_mean"]) for i, at in enumerate(rows)]
    return Chart("Cost in time", MEASUREMENTS, Axis("mean seconds a trial", log=True), lines)


def page(visit: Visit) -> Page:
    run = visit.run
    cells, chosen, menus = visit.menus(plane.in_spec_order(run, run.cells), plane.CURVE)
    curve = matching(run.transition, plane.curve_of(cells))
    cells = cells[cells["k"].isin(curve["k"])].sort_values(["k", "m"])
    links = [visit.link("trials", **chosen, m=m, k=k) for m, k in zip(cells["m"], cells["k"], strict=True)]
    parts: list[Part] = [
        *_charts(run, cells, curve),
        _cost(cells),
        plane.listed_fits(curve),
        Listing("Cells", cells[[name for name in _CELL_COLUMNS if name in cells]], links),
    ]
    return Page(sentence(cells, curve), parts, menus, {"cells": cells, "transition": curve})
