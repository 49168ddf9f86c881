"""The solvers of one run, compared on the instances that they shared."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import BLACK, DELTA, GREY, SIGNED, Axis, Chart, Scale, Series, colour_of
from bregflow.dashboard.pages import Page, Visit, matching
from bregflow.dashboard.views import overlays, plane, sections, verdicts
from bregflow.experiments.run import Run
from bregflow.experiments.summary.transitions import with_ends
from bregflow.wording import counted

_NO_WINNER = {"too close to call": "#9aa0a8", "none": "#e9ebee"}
# By column of the paired table: the chart's title, and what its values stand for.
_DIFFERENCES = {
    "rho_difference": ("Critical ρ", "ρ, {solver} less {baseline}"),
    "success_difference": ("Success difference", "probability, {solver} less {baseline}"),
    "seconds_ratio": ("Time ratio", "seconds, {solver} / {baseline}"),
    "error_ratio": ("Error ratio", "error, {solver} / {baseline}"),
    "products_ratio": ("Products ratio", "products, {solver} / {baseline}"),
}
_EVEN = Series("no difference", [], [], GREY, "dot")


def _fastest_facts(grid: pd.DataFrame) -> dict[str, Any]:
    return {
        "fastest": grid["solver"].replace("", "none"),
        "median seconds": [f"{value:.3g}".replace("nan", "–") for value in grid["seconds_median"]],
        "runner-up": [
            f"{name}, {speedup:.3g} times as long" if name else "none"
            for name, speedup in zip(grid["runner_up"], grid["speedup"], strict=True)
        ],
    }


def _fastest_map(run: Run, fastest: pd.DataFrame, solvers: list[str]) -> Chart:
    """A solver keeps the colour of its transition, and is in the key only if it wins a cell."""
    setting = plane.curve_of(fastest, plane.SETTING)
    clear = verdicts.beats(matching(run.tables["paired"], setting), "seconds_ratio")
    contests = fastest[["m", "k", "solver", "runner_up"]].itertuples(index=False)
    places = [
        len(solvers) + 1
        if not each.solver
        else len(solvers)
        if each.runner_up and not clear.get(tuple(each))
        else solvers.index(each.solver)
        for each in contests
    ]
    used, winners = np.unique(places, return_inverse=True)
    names, colours = [*solvers, *_NO_WINNER], [*map(colour_of, range(len(solvers))), *_NO_WINNER.values()]
    scale = Scale("", [colours[place] for place in used], names=[names[place] for place in used])
    title = plane.worded(fastest, "Fastest, with 90% success or more")
    cells = fastest.assign(winner=winners)
    chart = plane.chart(title, cells, "winner", scale, _fastest_facts, scattered=plane.is_adaptive(run))
    return replace(chart, subject=plane.described(setting))


def _difference_map(paired: pd.DataFrame, column: str, title: str, label: str, scattered: bool) -> Chart:
    """Blue where the first is the better: a higher probability, or a lower ratio."""
    same, scale = 0, Scale(label, SIGNED, (-1, 1))
    if column.endswith("_ratio"):
        logs = np.abs(np.log10(paired[column].where(paired[column] > 0)))
        reach = max(float(logs[np.isfinite(logs)].max()), np.log10(2))
        same, scale = 1, Scale(label, SIGNED[::-1], (-reach, reach), log=True)
    sure = paired[(paired[f"{column}_lower"] > same) | (paired[f"{column}_upper"] < same)]
    marks = Series("differs, at 95% confidence", sure["delta"], sure["rho"], BLACK, "", "circle", thin=True)

    def facts(grid: pd.DataFrame) -> dict[str, Any]:
        return {"paired (95% interval)": plane.with_interval(grid, column), "pairs": grid["pairs"]}

    return plane.chart(title, paired, column, scale, facts, "", [marks], scattered)


def _difference_line(paired: pd.DataFrame, column: str, title: str, label: str) -> Chart:
    same, curves = int(column.endswith("_ratio")), {sections.ALONE: paired}
    axis = Axis(f"{label}, 95% interval", log=bool(same))
    if "k" in paired:
        chart, along = sections.chart(title, curves, with_ends(column), axis), sections.direction(paired)[0]
    elif len(paired) == 1:
        chart, along = sections.dots(title, curves, with_ends(column), axis), "delta"
    else:
        chart, along = Chart(title, DELTA, axis, sections.lines(curves, "delta", with_ends(column))), "delta"
    even = replace(_EVEN, x=paired[along].agg(["min", "max"]), y=[same] * 2)
    return replace(
        chart, layers=[*chart.layers, sections.across_rows(even, same, chart) if chart.rows else even]
    )


def differences(paired: pd.DataFrame, scattered: bool = False) -> list[Chart]:
    names, charts = plane.curve_of(paired, ["solver", "baseline"]), []
    for column, (title, label) in _DIFFERENCES.items():
        if column in paired and np.isfinite(paired[column]).any():
            words = plane.worded(paired, f"{title}, paired"), label.format(**names)
            is_plane = "k" in paired and not sections.is_line(paired)
            chart = (
                _difference_map(paired, column, *words, scattered)
                if is_plane
                else _difference_line(paired, column, *words)
            )
            charts.append(replace(chart, subject=plane.described(plane.curve_of(paired, plane.SETTING))))
    # Under noise the error is the result, and stability only a summary of it.
    return sorted(charts, key=lambda chart: "snr_db" in paired and not chart.title.startswith("Error"))


def _sentence(paired: pd.DataFrame) -> str:
    clauses = []
    if "snr_db" in paired and paired["error_ratio"].notna().any():
        sides = "has the smaller error", "does not clearly differ in error", "has the larger error"
        clauses.append(
            verdicts.clause(verdicts.pooled(paired, "error_ratio"), 1, ".3g", sides, "times as large")
        )
    elif "k" in paired:
        sides = "succeeds less often", "does not clearly differ in success", "succeeds more often"
        middle, lower, upper = (100 * share for share in verdicts.pooled(paired, "success_difference"))
        clauses.append(
            plane.worded(paired, verdicts.clause((middle, lower, upper), 0, "+.1f", sides, "points"))
        )
    else:
        sides = (
            "has the lower critical ρ",
            "does not clearly differ in critical ρ",
            "has the higher critical ρ",
        )
        clauses.append(
            verdicts.clause(verdicts.pooled(paired, "rho_difference"), 0, "+.3f", sides, "on average")
        )
    if paired["seconds_ratio"].notna().any():
        sides = "is faster", "is not clearly faster or slower", "is slower"
        clauses.append(
            verdicts.clause(verdicts.pooled(paired, "seconds_ratio"), 1, ".3g", sides, "times as long")
        )
    solver, baseline = paired["solver"].iloc[0], paired["baseline"].iloc[0]
    instances = counted(paired["pairs"].sum(), "shared instance")
    return f"Against {baseline} on {instances}, {solver} {' and '.join(clauses)}."


def _all_together(run: Run, place: dict[str, Any]) -> list[Chart]:
    """Every solver in one setting, in the charts that suit the axes that vary."""
    setting = {key: value for key, value in place.items() if key != "k"}
    cells = matching(plane.in_spec_order(run, run.cells), place)
    charts = overlays.transitions(run, matching(run.transition, setting))
    if sections.is_line(cells):
        subject, curves = sections.named(plane.saying_what_ran(run, cells))
        charts += [] if plane.is_adaptive(run) else [sections.success(curves, subject)]
        if not plane.is_nested(run):
            charts.append(sections.chart("Time", curves, ["seconds_mean"], sections.SECONDS, subject))
    elif "fastest" in run.tables and len(fastest := matching(run.tables["fastest"], setting)):
        charts.append(_fastest_map(run, fastest, list(cells["solver"].unique())))
    return charts


def page(visit: Visit) -> Page:
    run = visit.run
    if run.tables["paired"].empty:
        return Page("No instance has been given to two solvers yet.")
    held = plane.SETTING | ({"k": "k"} if "m50" in run.transition else {})
    labels = {"solver": "Solver", "baseline": "Against", **held}
    paired, _, menus = visit.menus(plane.in_spec_order(run, run.tables["paired"]), labels)
    place = plane.curve_of(paired, held)
    together, apart = _all_together(run, place), differences(paired, plane.is_adaptive(run))
    data: dict[str, pd.DataFrame] = {
        name: matching(run.tables[name], place) for name in ("transition", "fastest") if name in run.tables
    }
    charts = apart + together if "snr_db" in paired else together + apart
    return Page(_sentence(paired), charts, menus, {"paired": paired, **data})
