"""Noise: the error against SNR in one cell, and its amplification over the plane."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import (
    BLACK,
    GREY,
    VERMILION,
    Axis,
    Chart,
    Scale,
    Series,
)
from bregflow.dashboard.pages import Listing, Page, Part, Visit, matching, spanned, text_of
from bregflow.dashboard.preview import unusualness
from bregflow.dashboard.views import overlays, plane, sections, verdicts
from bregflow.experiments.run import Run
from bregflow.experiments.summary.transitions import with_ends
from bregflow.wording import counted

_SNR = Axis("SNR of the measurements (dB)")
_GAIN = Axis("error / relative noise: median, 95% interval", log=True)
_COLUMNS = {
    "snr_db": "SNR (dB)",
    "solver": "solver",
    "trials": "trials",
    "error_median": "median error",
    "error_q10": "10%",
    "error_q90": "90%",
    "oracle_median": "oracle",
    "amplification": "amplification",
    "precision": "precision",
    "recall": "recall",
    "probability": "share stable",
    "seconds_median": "seconds",
    "algorithm": "what mostly ran",
}


def _typical_first(run: Run) -> pd.DataFrame:
    """The cells, led by one that is worth a first look."""
    cells = plane.in_spec_order(run, run.cells)
    distance = unusualness(cells["delta"], cells["rho"])
    return cells.iloc[np.argsort(distance.to_numpy(), kind="stable")]


def _at_middle_snr(cells: pd.DataFrame) -> pd.DataFrame:
    levels = np.unique(cells["snr_db"])
    return cells[cells["snr_db"] == levels[len(levels) // 2]]


def _sentence(run: Run, cell: pd.DataFrame) -> str:
    level = _at_middle_snr(cell).sort_values("error_median")
    row = level.iloc[0]
    place = f"At δ = {row['delta']:.3g}, ρ = {row['rho']:.3g} and {row['snr_db']:g} dB"
    if np.isnan(row["error_median"]):
        return f"{place}, no trial has an answer."
    if len(rivals := level["solver"].iloc[1:]):
        clear = verdicts.beats(
            matching(run.tables["paired"], plane.curve_of(level, [*plane.SETTING, "m", "k"])), "error_ratio"
        )
        if tied := [name for name in rivals if not clear.get((row["m"], row["k"], row["solver"], name))]:
            errors = spanned(level["error_median"][level["solver"].isin([row["solver"], *tied])])
            names = " and ".join([", ".join([row["solver"], *tied[:-1]]), tied[-1]])
            return f"{place}, no solver clearly has the lowest error: the median for {names} is {errors}."
    has = "clearly the lowest error, with a median of" if len(level) > 1 else "a median error of"
    ran = f" (mostly {row['algorithm']})" if row.get("algorithm") else ""
    found = f"{place}, {row['solver']}{ran} has {has} {row['error_median']:.3g}"
    if np.isnan(ratio := row["error_median"] / row["oracle_median"]):
        return f"{found}."
    return f"{found}, which is {ratio:.2f} times that of an oracle that knows the support."


def _first_cell(run: Run) -> pd.DataFrame:
    cells = _typical_first(run)
    return matching(cells, plane.curve_of(cells, [*plane.ENSEMBLE, "m", "k"]))


def finding(run: Run) -> str:
    return _sentence(run, _first_cell(run))


def _by_solver(title: str, cell: pd.DataFrame, columns: tuple[str, ...], axis: Axis) -> Chart:
    """Against the SNR, or a row for each solver where there is only one SNR."""
    curves = dict(list(cell.groupby("solver", sort=False)))
    place = f"δ = {cell['delta'].iloc[0]:.3g}, ρ = {cell['rho'].iloc[0]:.3g}"
    if cell["snr_db"].nunique() > 1:
        chart, keys = Chart(title, _SNR, axis, sections.lines(curves, "snr_db", columns)), plane.ENSEMBLE
    else:
        chart, keys = sections.dots(title, curves, columns, axis), plane.SETTING
    return replace(chart, subject=f"{plane.described(plane.curve_of(cell, keys))}, {place}")


def _error_chart(cell: pd.DataFrame) -> Chart:
    axis = Axis("‖x − x₀‖/‖x₀‖: median, and 10% to 90%", log=True)
    chart = _by_solver("Error", cell, ("error_median", "error_q10", "error_q90"), axis)
    # Solvers share their instances, and so their oracle.
    levels = cell.sort_values(["snr_db", "trials"]).drop_duplicates("snr_db", keep="last")
    references = {
        "oracle_median": Series("oracle", [], [], BLACK, "dash"),
        "minimax_error": Series("LASSO, worst case", [], [], GREY, "dot"),
        "best_k_error": Series("the best k terms", [], [], GREY, "dash"),
    }
    lines = [
        sections.across_rows(line, levels[name].iloc[0], chart)
        if chart.rows
        else replace(line, x=levels["snr_db"], y=levels[name])
        for name, line in references.items()
        if name in levels and np.isfinite(levels[name]).any()
    ]
    note = "The oracle is least squares on the true support, pieces or tangent space."
    note += " The worst case is theory for the tuned LASSO."
    return replace(chart, layers=[*chart.layers, *lines], note=note)


def errors_page(visit: Visit) -> Page:
    cell, _, menus = visit.menus(_typical_first(visit.run), {**plane.ENSEMBLE, "delta": "δ"}, {"rho": "ρ"})
    named = plane.saying_what_ran(visit.run, cell)
    support = [
        _by_solver(title, named, with_ends(name), Axis(label, (0, 1.03)))
        for name, title, label in (
            ("precision", "Precision, with 95% intervals", "share of the entries found that are true"),
            ("recall", "Recall, with 95% intervals", "share of the true entries that are found"),
        )
        if cell[name].notna().any()
    ]
    gain = _by_solver("Amplification in this cell", named, with_ends("amplification"), _GAIN)
    rows = cell.sort_values("snr_db", kind="stable")
    keys = rows[[*plane.curve_of(rows), "m", "k"]].to_dict("records")
    table = Listing(
        "Cells",
        rows[[name for name in _COLUMNS if name in rows]].rename(columns=_COLUMNS),
        [visit.link("trials", **key) for key in keys],
    )
    parts: list[Part] = [_error_chart(named), gain, *support, table]
    return Page(_sentence(visit.run, cell), parts, menus, {"cells": rows})


def _gain_scale(run: Run, cells: pd.DataFrame) -> Scale:
    """The same for every solver and ensemble at this SNR, so that their maps can be compared by colour."""
    gains = matching(run.cells, plane.curve_of(cells, ["snr_db"]))["amplification"]
    logs = np.log10(gains[np.isfinite(gains) & (gains > 0)])
    ends = (logs.min(), logs.max()) if logs.nunique() > 1 else None
    return Scale("error / relative noise, median", range=ends, log=True)


def _facts(grid: pd.DataFrame) -> dict[str, Any]:
    return {
        "amplification (95% interval)": plane.with_interval(grid, "amplification"),
        "median error": grid["error_median"],
        "trials": grid["trials"],
    }


def _amplification(run: Run, cells: pd.DataFrame, link: str = "") -> Chart:
    """A map of one solver's cells, or lines of several if the sweep has one δ or one ρ."""
    named = plane.saying_what_ran(run, cells)
    if not sections.is_line(cells):
        stable = plane.fitted(
            matching(run.transition, plane.curve_of(cells)), "stable in half the trials", VERMILION
        )
        scale, scattered = _gain_scale(run, cells), plane.is_adaptive(run)
        return plane.chart("Amplification", named, "amplification", scale, _facts, link, stable, scattered)
    curves, subject = (
        dict(list(named.groupby("solver", sort=False))),
        plane.described(plane.curve_of(cells, plane.SETTING)),
    )
    chart = sections.chart("Amplification", curves, with_ends("amplification"), _GAIN, subject)
    along = sections.direction(cells)[0]
    worst = cells.drop_duplicates(along).sort_values(along)
    line = Series("LASSO, worst case", worst[along], worst["minimax_amplification"], GREY, "dot")
    return (
        replace(chart, layers=[*chart.layers, line]) if worst["minimax_amplification"].count() > 1 else chart
    )


def _boundaries(curves: pd.DataFrame) -> list[Chart]:
    levels = {f"{text_of(snr)} dB": rows for snr, rows in curves.groupby("snr_db")}
    return overlays.overlay(levels, plane.described(plane.curve_of(curves.drop(columns="snr_db"))))


def amplification_page(visit: Visit) -> Page:
    run = visit.run
    ordered = plane.in_spec_order(run, run.cells)
    typical = _at_middle_snr(ordered)
    cells, chosen, menus = visit.menus(pd.concat([typical, ordered.drop(typical.index)]), plane.CURVE)
    curves = matching(run.transition, {k: v for k, v in plane.curve_of(cells).items() if k != "snr_db"})
    gains, stable = cells["amplification"].dropna(), (cells["probability"] >= 0.5).sum()
    sentence = "No trial has an answer."
    if len(gains):
        share = f"{cells['successes'].sum():,} of {counted(cells['trials'].sum(), 'trial')} are stable"
        share = (
            f"at least half the recoveries are stable in {stable} of {len(cells):,} cells"
            if len(cells) > 1
            else share
        )
        sentence = (
            f"At {chosen['snr_db']} dB, the median error is {spanned(gains)} times the noise, and {share}."
        )
    charts = [
        _amplification(run, plane.with_pending(run, cells), visit.link("trials", **chosen)),
        *_boundaries(curves),
    ]
    return Page(sentence, charts, menus, {"cells": cells, "transition": curves})


def figure(run: Run) -> list[Chart]:
    """For each ensemble a typical cell's errors, and the amplification at the middle SNR."""
    charts = []
    for _, ensemble in _typical_first(run).groupby(list(plane.curve_of(run.cells, plane.ENSEMBLE))):
        charts.append(
            _error_chart(plane.saying_what_ran(run, matching(ensemble, plane.curve_of(ensemble, ["m", "k"]))))
        )
    level = _at_middle_snr(plane.in_spec_order(run, run.cells))
    keys = plane.curve_of(level, plane.SETTING if sections.is_line(level) else plane.CURVE)
    groups = (cells for _, cells in level.groupby(list(keys), sort=False) if not sections.is_cell(cells))
    return charts + [
        _amplification(run, cells if sections.is_line(level) else plane.with_pending(run, cells))
        for cells in groups
    ]
