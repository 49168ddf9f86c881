"""The phase diagram: where recovery succeeds, what it costs, and how the transition sharpens with n."""

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import (
    BLACK,
    DELTA,
    PALETTE,
    SUCCESS,
    VERMILION,
    Axis,
    Boxes,
    Chart,
    Layer,
    Scale,
    Series,
    numbered,
    spaced,
)
from bregflow.dashboard.pages import Page, Part, Visit, counted, matching
from bregflow.dashboard.views import measurements, plane, predictions, sections, solvers
from bregflow.experiments.run import Run

# More bands than this hide one another.
_MOST_BANDS = 4
# More maps than this, and their transitions alone are the figure.
_MOST_MAPS = 4
_OTHER_MAPS = {
    "error_geometric_mean": ("Error", "‖x − x₀‖/‖x₀‖, geometric mean"),
    "seconds_mean": ("Cost in time", "mean seconds a trial"),
    "products_mean": ("Cost in products with A and Aᵀ", "mean products a trial"),
}


def _sentence(cells: pd.DataFrame, curve: pd.DataFrame) -> str:
    if "m50" in curve:
        return measurements.sentence(cells, curve)
    fits = curve.dropna(subset="rho50")
    if fits.empty:
        successes, trials = cells["successes"].sum(), cells["trials"].sum()
        return f"{successes:,} of {counted(trials, 'trial')} succeed, and no column crosses 50% success."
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


def _success_map(
    grid: pd.DataFrame, curve: pd.DataFrame, title: str, link: str = "", note: str = ""
) -> Chart:
    unresolved = grid["trials"] - grid["successes"] - grid["failures"]
    counts = zip(grid["successes"], grid["trials"], strict=True)
    facts = {
        "successes": [f"{successes:.0f} of {trials:.0f}" for successes, trials in counts],
        "probability (95% interval)": plane.with_interval(grid, "probability", "lower", "upper"),
    }
    facts |= {name: grid[name] for name in ("unfinished", "errors", "undecided") if grid[name].any()}
    scale = Scale(f"probability of {plane.criterion(grid)}", SUCCESS, (0, 1))
    tiles = plane.tiles(grid, grid["probability"], scale, facts, link)
    layers: list[Layer] = [tiles, Boxes("not computed yet", tiles.corners(grid["trials"].isna().to_numpy()))]
    if len(marked := grid[unresolved > 0]):
        layers.append(
            Series("has unresolved trials", marked["delta"], marked["rho"], BLACK, "", "x", thin=True)
        )
    layers += [
        *plane.fitted(curve, "50% fit, 95% band", VERMILION),
        *predictions.over_plane(grid),
    ]
    return Chart(title, DELTA, plane.rho_axis(grid), layers, note)


def _other_maps(run: Run, grid: pd.DataFrame, link: str) -> list[Chart]:
    charts = []
    note = "A nested trial is one search through its whole column." if plane.is_nested(run) else ""
    for column, (title, label) in _OTHER_MAPS.items():
        if (grid[column] > 0).any() and (plane.has_errors(run) or not column.startswith("error")):
            tiles = plane.tiles(grid, grid[column], Scale(label, log=True), {label: grid[column]}, link)
            pending = Boxes("not computed yet", tiles.corners(grid["trials"].isna().to_numpy()))
            charts.append(
                Chart(
                    title, DELTA, plane.rho_axis(grid), [tiles, pending, *predictions.over_plane(grid)], note
                )
            )
    return charts


def _scaling(table: pd.DataFrame) -> list[Chart]:
    charts = []
    measures = {
        "offset": ("Distance from theory as n grows", "ρ at 50%, less theory"),
        "width": ("Width of the transition as n grows", "ρ at 10%, less ρ at 90%"),
    }
    for name, (title, label) in measures.items():
        if table[name].isna().all():
            continue
        layers = [
            numbered(place, f"δ = {delta:.3g}", at["n"], at[name], (at[f"{name}_lower"], at[f"{name}_upper"]))
            for place, (delta, at) in enumerate(
                spaced(list(table.sort_values("n").groupby("delta")), _MOST_BANDS)
            )
        ]
        charts.append(Chart(title, Axis("signal length n", log=True), Axis(label), layers))
    return charts


def page(visit: Visit) -> Page:
    run = visit.run
    if "m50" in run.transition:
        return measurements.page(visit)
    cells, chosen, menus = visit.menus(plane.in_spec_order(run, run.cells), plane.CURVE)
    keys = plane.curve_of(cells)
    curve = matching(run.transition, keys)
    grid, note = plane.thinned(plane.with_pending(run, cells))
    link = visit.link("trials", **chosen)
    parts: list[Part] = [
        _success_map(grid, curve, "Success", link, f"Click a cell for its trials. {note}".strip()),
        *sections.beside_best_k(cells),
        *_other_maps(run, grid, link),
        *([] if plane.is_adaptive(run) else [sections.of_curve(cells)]),
    ]
    data = {"cells": cells, "transition": curve}
    if "scaling" in run.tables:
        data["scaling"] = matching(run.tables["scaling"], {k: v for k, v in keys.items() if k != "n"})
        parts += _scaling(data["scaling"]) if len(data["scaling"]) else []
    parts.append(plane.listed_fits(curve))
    return Page(_sentence(cells, curve), parts, menus, data)


def _by_palette(curves: dict[str, pd.DataFrame]) -> list[dict[str, pd.DataFrame]]:
    """In groups within which no colour is used twice."""
    pairs, size = list(curves.items()), len(PALETTE)
    return [dict(pairs[start : start + size]) for start in range(0, len(pairs), size)]


def figure(run: Run) -> list[Chart]:
    """The transitions together, and the success map of each if they are few. A line has no map."""
    if "m50" in run.transition:
        return measurements.figure(run)
    ordered = plane.in_spec_order(run, run.cells)
    charts = sections.beside_best_k(ordered)
    if sections.is_line(ordered):
        shared, curves = sections.named(ordered)
        lines = [sections.line_chart(some, shared) for some in _by_palette(curves)]
        if plane.is_adaptive(run) and sections.is_column(ordered):
            lines = [sections.with_fits(line, sections.named(run.transition)[1]) for line in lines]
        return charts + lines
    maps = [cells for _, cells in ordered.groupby(list(plane.curve_of(ordered)), sort=False)]
    if 1 < len(maps) <= len(PALETTE) and run.transition["rho50"].notna().any():
        charts.append(solvers.transitions(run, plane.in_spec_order(run, run.transition)))
        maps = maps if len(maps) <= _MOST_MAPS else []
    for cells in maps:
        keys = plane.curve_of(cells)
        grid, _ = plane.thinned(plane.with_pending(run, cells))
        title = plane.described(keys).replace(", n = ", "\nn = ")
        charts.append(_success_map(grid, matching(run.transition, keys), title))
    return charts
