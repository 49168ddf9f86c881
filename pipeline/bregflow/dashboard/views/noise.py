"""Noise: the error against SNR in one cell, and its amplification over the plane."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import (
    BLACK,
    DELTA,
    GREY,
    VERMILION,
    Axis,
    Boxes,
    Chart,
    Layer,
    Scale,
    Series,
    numbered,
)
from bregflow.dashboard.pages import Listing, Page, Part, Visit, counted, matching, text_of
from bregflow.dashboard.views import plane, predictions, sections, solvers
from bregflow.experiments.run import Run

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
    """The cells, led by one that is worth a first look: δ near ½, ρ well inside the region of recovery."""
    cells = plane.in_spec_order(run, run.cells)
    distance = (cells["delta"] - 0.5).abs() + (cells["rho"] - 0.15).abs()
    return cells.iloc[np.argsort(distance.to_numpy(), kind="stable")]


def _at_middle_snr(cells: pd.DataFrame) -> pd.DataFrame:
    levels = np.unique(cells["snr_db"])
    return cells[cells["snr_db"] == levels[len(levels) // 2]]


def _sentence(cell: pd.DataFrame) -> str:
    level = _at_middle_snr(cell).sort_values("error_median")
    row = level.iloc[0]
    place = f"At δ = {row['delta']:.3g}, ρ = {row['rho']:.3g} and {row['snr_db']:g} dB"
    if np.isnan(row["error_median"]):
        return f"{place}, no trial has an answer."
    has = "the lowest median error," if len(level) > 1 else "a median error of"
    ran = f" (mostly {row['algorithm']})" if row.get("algorithm") else ""
    found = f"{place}, {row['solver']}{ran} has {has} {row['error_median']:.3g}"
    if np.isnan(ratio := row["error_median"] / row["oracle_median"]):
        return f"{found}."
    return f"{found}, which is {ratio:.2f} times that of an oracle that knows the support."


def _first_cell(run: Run) -> pd.DataFrame:
    cells = _typical_first(run)
    return matching(cells, plane.curve_of(cells, [*plane.ENSEMBLE, "m", "k"]))


def finding(run: Run) -> str:
    return _sentence(_first_cell(run))


def _by_solver(cell: pd.DataFrame, middle: str, lower: str, upper: str, along: str = "snr_db") -> list[Layer]:
    curves = (rows.sort_values(along) for _, rows in cell.groupby("solver", sort=False))
    return [
        numbered(place, rows["solver"].iloc[0], rows[along], rows[middle], (rows[lower], rows[upper]))
        for place, rows in enumerate(curves)
    ]


def _error_chart(cell: pd.DataFrame, title: str) -> Chart:
    layers = _by_solver(cell, "error_median", "error_q10", "error_q90")
    # Solvers share their instances, and so their oracle.
    levels = cell.sort_values(["snr_db", "trials"]).drop_duplicates("snr_db", keep="last")
    snr, marker = levels["snr_db"], len(levels) == 1
    layers.append(Series("oracle", snr, levels["oracle_median"], BLACK, "dash", "x" if marker else ""))
    if np.isfinite(worst := levels["minimax_error"]).any():
        layers.append(Series("LASSO, worst case", snr, worst, GREY, "dot", "circle-open" if marker else ""))
    if "best_k_error" in levels:
        layers.append(Series("the best k terms", snr, levels["best_k_error"], GREY, "dot", "x"))
    note = "The oracle is least squares on the true support, pieces or tangent space."
    note += " The worst case is theory for the tuned LASSO."
    return Chart(title, _SNR, Axis("‖x − x₀‖/‖x₀‖: median, and 10% to 90%", log=True), layers, note)


def errors_page(visit: Visit) -> Page:
    cell, _, menus = visit.menus(_typical_first(visit.run), {**plane.ENSEMBLE, "delta": "δ"}, {"rho": "ρ"})
    named = plane.saying_what_ran(visit.run, cell)
    support = [
        Chart(title, _SNR, Axis(label, (0, 1.03)), _by_solver(named, name, f"{name}_lower", f"{name}_upper"))
        for name, title, label in (
            ("precision", "Precision of the support, with 95% bands", "share of those found that are true"),
            ("recall", "Recall of the support, with 95% bands", "share of the true that are found"),
        )
        if cell[name].notna().any()
    ]
    gains = _by_solver(named, "amplification", "amplification_lower", "amplification_upper")
    gain = Chart("Amplification", _SNR, _GAIN, gains)
    rows = cell.sort_values("snr_db", kind="stable")
    keys = rows[[*plane.curve_of(rows), "m", "k"]].to_dict("records")
    table = Listing(
        "Cells",
        rows[[name for name in _COLUMNS if name in rows]].rename(columns=_COLUMNS),
        [visit.link("trials", **key) for key in keys],
    )
    parts: list[Part] = [_error_chart(named, "Error against SNR"), gain, *support, table]
    return Page(_sentence(cell), parts, menus, {"cells": rows})


def _gain_scale(run: Run, cells: pd.DataFrame) -> Scale:
    """The same for every solver and ensemble at this SNR, so that their maps can be compared by colour."""
    gains = matching(run.cells, plane.curve_of(cells, ["snr_db"]))["amplification"]
    logs = np.log10(gains[np.isfinite(gains) & (gains > 0)])
    ends = (logs.min(), logs.max()) if logs.nunique() > 1 else None
    return Scale("error / relative noise, median", range=ends, log=True)


def _amplification_map(run: Run, cells: pd.DataFrame, title: str, link: str = "") -> Chart:
    grid, note = plane.thinned(plane.with_pending(run, cells))
    facts = {
        "amplification (95% interval)": plane.with_interval(grid, "amplification"),
        "median error": grid["error_median"],
        "trials": grid["trials"],
    }
    tiles = plane.tiles(grid, grid["amplification"], _gain_scale(run, cells), facts, link)
    layers: list[Layer] = [
        tiles,
        Boxes("not computed yet", tiles.corners(grid["trials"].isna().to_numpy())),
        *plane.fitted(
            matching(run.transition, plane.curve_of(cells)), "stable in half the trials", VERMILION
        ),
        *predictions.over_plane(cells),
    ]
    return Chart(title, DELTA, plane.rho_axis(cells), layers, f"Click a cell for its trials. {note}".strip())


def _boundaries(curves: pd.DataFrame) -> list[Chart]:
    crossing = curves[curves["lower"].notna()]
    levels = {f"{text_of(snr)} dB": rows for snr, rows in crossing.groupby("snr_db")}
    return [solvers.overlay(levels)] if levels else []


def amplification_page(visit: Visit) -> Page:
    run = visit.run
    ordered = plane.in_spec_order(run, run.cells)
    typical = _at_middle_snr(ordered)
    cells, chosen, menus = visit.menus(pd.concat([typical, ordered.drop(typical.index)]), plane.CURVE)
    curves = matching(run.transition, {k: v for k, v in plane.curve_of(cells).items() if k != "snr_db"})
    gains, stable = cells["amplification"].dropna(), (cells["probability"] >= 0.5).sum()
    sentence = (
        f"At {chosen['snr_db']} dB, noise is amplified {gains.min():.3g} to {gains.max():.3g} times, and "
        f"at least half the recoveries are stable in {stable} of {counted(len(cells), 'cell')}."
        if len(gains)
        else "No trial has an answer."
    )
    charts = [
        _amplification_map(run, cells, "Amplification", visit.link("trials", **chosen)),
        *_boundaries(curves),
    ]
    return Page(sentence, charts, menus, {"cells": cells, "transition": curves})


def _amplification_line(cells: pd.DataFrame) -> Chart:
    """For one ensemble and SNR of a sweep with one δ or one ρ."""
    along, axis, held = sections.direction(cells)
    layers = _by_solver(cells, "amplification", "amplification_lower", "amplification_upper", along)
    worst = cells.drop_duplicates(along).sort_values(along)
    if worst["minimax_amplification"].count() > 1:
        layers.append(Series("LASSO, worst case", worst[along], worst["minimax_amplification"], GREY, "dot"))
    title = f"{plane.described(plane.curve_of(cells, plane.SETTING))}, {held}"
    return Chart(title, replace(axis, range=None), _GAIN, layers)


def figure(run: Run) -> list[Chart]:
    """For each ensemble a typical cell's errors, and the amplification at the middle SNR."""
    charts = []
    for _, ensemble in _typical_first(run).groupby(list(plane.curve_of(run.cells, plane.ENSEMBLE))):
        cell = plane.saying_what_ran(run, matching(ensemble, plane.curve_of(ensemble, ["m", "k"])))
        place = f"δ = {cell['delta'].iloc[0]:.3g}, ρ = {cell['rho'].iloc[0]:.3g}"
        charts.append(_error_chart(cell, f"{plane.described(plane.curve_of(cell, plane.ENSEMBLE))}, {place}"))
    level = _at_middle_snr(plane.in_spec_order(run, run.cells))
    if sections.is_line(level):
        settings = (
            cells
            for _, cells in plane.saying_what_ran(run, level).groupby(
                list(plane.curve_of(level, plane.SETTING))
            )
        )
        return charts + [_amplification_line(cells) for cells in settings if cells.duplicated("solver").any()]
    for _, cells in level.groupby(list(plane.curve_of(level)), sort=False):
        if len(cells) > 1:
            title = plane.described(plane.curve_of(plane.saying_what_ran(run, cells)))
            charts.append(_amplification_map(run, cells, title))
    return charts
