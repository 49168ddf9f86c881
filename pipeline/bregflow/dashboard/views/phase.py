"""The phase diagram: where recovery succeeds, what it costs, and how the transition sharpens with n."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import DELTA, HIGH_IS_GOOD, VERMILION, Axis, Chart, Scale, some_of
from bregflow.dashboard.pages import Page, Part, Visit, matching
from bregflow.dashboard.views import measurements, overlays, plane, sections
from bregflow.experiments.run import Run
from bregflow.experiments.summary.transitions import with_ends
from bregflow.wording import counted

# More maps than this, and their transitions alone are the figure.
_MOST_MAPS = 4
_MEASURES = {
    "error_geometric_mean": ("Error", sections.ERROR),
    "seconds_mean": ("Time", sections.SECONDS),
    "products_mean": ("Products", Axis("mean products with A and Aᵀ a trial", log=True)),
}


def _without_transition(cells: pd.DataFrame) -> str:
    counts = f"{cells['successes'].sum():,} of {counted(cells['trials'].sum(), 'trial')} succeed"
    if len(cells) == 1:
        cell = cells.iloc[0]
        return (
            f"At δ = {cell['delta']:.3g} and ρ = {cell['rho']:.3g}, {counts}: a probability of "
            f"{cell['probability']:.2f} (95% interval {cell['lower']:.2f} to {cell['upper']:.2f})."
        )
    if sections.is_column(cells) or not sections.is_line(cells):
        return f"{counts}, and success crosses 50% at no δ."
    ends = cells.sort_values("m").iloc[[0, -1]].itertuples()
    shares = " and ".join(f"{end.probability:.0%} at δ = {end.delta:.3g}" for end in ends)
    return f"At {sections.direction(cells)[2]}, {counts}: {shares}."


def _sentence(cells: pd.DataFrame, curve: pd.DataFrame) -> str:
    if "m50" in curve:
        return measurements.sentence(cells, curve)
    fits = curve.dropna(subset="rho50")
    if fits.empty:
        return _without_transition(cells)
    row = plane.middle(fits)
    found = (
        f"At δ = {row['delta']:.3g}, half the trials succeed at ρ = {row['rho50']:.3f} (95% interval "
        f"{row['lower']:.3f} to {row['upper']:.3f})"
    )
    if np.isnan(row["theory"]):
        return f"{found}."
    distance = (fits["rho50"] - fits["theory"]).abs().mean()
    overall = f"; over {len(fits)} values of δ, the two are {distance:.3f} apart on average" * (len(fits) > 1)
    return f"{found} and theory predicts {row['theory']:.3f}{plane.whose(fits)}{overall}."


def finding(run: Run) -> str:
    keys = plane.curve_of(plane.in_spec_order(run, run.cells))
    cells = matching(run.cells, keys)
    sentence = _sentence(cells, matching(run.transition, keys))
    return sentence if len(cells) == len(run.cells) else f"{sentence} That is for {plane.described(keys)}."


def _success_facts(grid: pd.DataFrame) -> dict[str, Any]:
    counts = zip(grid["successes"], grid["trials"], strict=True)
    facts = {
        "successes": [f"{successes:.0f} of {trials:.0f}" for successes, trials in counts],
        "probability (95% interval)": plane.with_interval(grid, "probability", "lower", "upper"),
    }
    return facts | {name: grid[name] for name in ("unfinished", "errors", "undecided") if grid[name].any()}


def _success_map(run: Run, cells: pd.DataFrame, link: str = "") -> Chart:
    scale = Scale(f"probability of {plane.criterion(cells)}", HIGH_IS_GOOD, (0, 1))
    over = [
        *(replace(marks, thin=True) for marks in sections.crosses(cells, "delta", "rho")),
        *plane.fitted(matching(run.transition, plane.curve_of(cells)), "50% fit, 95% band", VERMILION),
    ]
    return plane.chart(
        "Success", cells, "probability", scale, _success_facts, link, over, plane.is_adaptive(run)
    )


def _success_lines(run: Run, cells: pd.DataFrame) -> Chart:
    subject, curves = sections.named(cells)
    chart = sections.success(curves, subject)
    if not plane.is_adaptive(run) or sections.is_cell(cells) or not sections.is_column(cells):
        return chart
    fits = {name: matching(run.transition, plane.curve_of(rows)) for name, rows in curves.items()}
    return sections.with_fits(chart, fits)


def _measure(run: Run, cells: pd.DataFrame, column: str, link: str) -> list[Chart]:
    title, axis = _MEASURES[column]
    subject, curves = sections.named(cells)
    if not (cells[column] > 0).any() or (title == "Error" and not plane.has_errors(run)):
        return []
    if plane.is_nested(run):  # A trial is one search through its column, so no k has a cost of its own.
        columns = {name: rows.drop_duplicates("m") for name, rows in curves.items()}
        axis = replace(axis, label=axis.label.replace("a trial", "a search along ρ"))
        lines = sections.lines(columns, "delta", [column])
        return [] if sections.is_column(cells) else [Chart(title, DELTA, axis, lines, subject=subject)]
    if sections.is_line(cells):
        return [sections.chart(title, curves, [column], axis, subject)] * (len(cells) > 1)
    scale, scattered = Scale(axis.label, log=True), plane.is_adaptive(run)
    return [
        plane.chart(title, cells, column, scale, lambda grid: {axis.label: grid[column]}, link, (), scattered)
    ]


def _scaling(table: pd.DataFrame) -> list[Chart]:
    measures = {
        "offset": ("Offset from theory, as n grows", "ρ at 50%, less theory"),
        "width": ("Width, as n grows", "ρ at 10%, less ρ at 90%"),
    }
    columns, caveat = some_of(list(table.groupby("delta")), sections.MOST_SECTIONS, "values of δ")
    curves = {f"δ = {delta:.3g}": rows for delta, rows in columns}
    subject = plane.described(plane.curve_of(table.drop(columns="n")))
    return [
        Chart(
            title,
            Axis("signal length n", log=True),
            Axis(label),
            sections.lines(curves, "n", with_ends(name)),
            subject=subject,
            caveat=caveat,
        )
        for name, (title, label) in measures.items()
        if table[name].notna().any()
    ]


def page(visit: Visit) -> Page:
    run = visit.run
    if "m50" in run.transition:
        return measurements.page(visit)
    every = plane.in_spec_order(run, run.cells)
    cells, chosen, menus = visit.menus(every, plane.CURVE)
    keys, link = plane.curve_of(cells), visit.link("trials", **chosen)
    curve, shown = matching(run.transition, keys), plane.with_pending(run, cells)
    # One cell has nothing to run along, so it stands beside that of each other solver and ensemble.
    shown = every if sections.is_cell(shown) and sections.is_cell(every) else shown
    is_line = sections.is_line(shown)
    parts: list[Part] = [
        _success_lines(run, shown) if is_line else _success_map(run, shown, link),
        *sections.beside_best_k(cells),
        *(chart for column in _MEASURES for chart in _measure(run, shown, column, link)),
        *([] if is_line or plane.is_adaptive(run) else [sections.of_plane(cells)]),
    ]
    data = {"cells": cells, "transition": curve}
    if "scaling" in run.tables:
        data["scaling"] = matching(run.tables["scaling"], {k: v for k, v in keys.items() if k != "n"})
        parts += _scaling(data["scaling"]) if len(data["scaling"]) else []
    parts += [plane.listed_fits(curve)] if cells["m"].duplicated().any() else []
    parts += [plane.listed_cells(visit, shown)] if is_line else []
    return Page(_sentence(cells, curve), parts, menus, data)


def figure(run: Run) -> list[Chart]:
    """The transitions together, and the success map of each if they are few. A line has no map."""
    if "m50" in run.transition:
        return measurements.figure(run)
    ordered = plane.in_spec_order(run, run.cells)
    charts = sections.beside_best_k(ordered)
    if sections.is_line(ordered):
        return [*charts, _success_lines(run, ordered)]
    maps = [cells for _, cells in ordered.groupby(list(plane.curve_of(ordered)), sort=False)]
    if len(maps) > 1 and (together := overlays.transitions(run, run.transition)):
        charts, maps = charts + together, maps if len(maps) <= _MOST_MAPS else []
    return charts + [_success_map(run, plane.with_pending(run, cells)) for cells in maps]
