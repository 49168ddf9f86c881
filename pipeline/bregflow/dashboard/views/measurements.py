"""A phase sweep whose answer is in measurements: the m that each k needs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import MEASUREMENTS, Chart, some_of
from bregflow.dashboard.pages import Page, Part, Visit, matching
from bregflow.dashboard.views import overlays, plane, sections
from bregflow.experiments.run import Run
from bregflow.wording import counted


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
    charts = overlays.transitions(run, transition) if len(ks) > 1 else []
    shown, caveat = some_of(ks, sections.MOST_SECTIONS, "values of k, a panel for each")
    for k in shown:
        shared, curves = sections.named(row := matching(cells, {"k": k}))
        line, fits = sections.success(curves, shared), sections.named(matching(transition, {"k": k}))[1]
        line = replace(line, caveat=caveat or line.caveat)
        charts += [sections.with_fits(line, fits) if plane.is_adaptive(run) else line]
        charts += sections.beside_best_k(row)
    return charts


def figure(run: Run) -> list[Chart]:
    return _charts(run, plane.in_spec_order(run, run.cells), plane.in_spec_order(run, run.transition))


def _cost(run: Run, cells: pd.DataFrame) -> Chart:
    shown, caveat = some_of(list(cells.groupby("k")), sections.MOST_SECTIONS, "values of k")
    curves = {f"k = {k}": rows for k, rows in shown}
    if plane.is_nested(run):
        curves, caveat = (
            {sections.ALONE: cells.drop_duplicates("m")},
            "A trial is one search through every k.",
        )
    lines, subject = sections.lines(curves, "m", ["seconds_mean"]), plane.described(plane.curve_of(cells))
    return Chart("Time", MEASUREMENTS, sections.SECONDS, lines, subject=subject, caveat=caveat)


def page(visit: Visit) -> Page:
    run = visit.run
    cells, _, menus = visit.menus(plane.in_spec_order(run, run.cells), plane.CURVE)
    curve = matching(run.transition, plane.curve_of(cells))
    cells = cells[cells["k"].isin(curve["k"])].sort_values(["k", "m"])
    parts: list[Part] = [
        *_charts(run, cells, curve),
        _cost(run, cells),
        plane.listed_fits(curve),
        plane.listed_cells(visit, cells),
    ]
    return Page(sentence(cells, curve), parts, menus, {"cells": cells, "transition": curve})
