"""Runs beside one another: their transitions overlaid, and the differences between two of them."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.charts import DELTA, GREY, Axis, Chart, Series
from bregflow.dashboard.pages import Menu, Page, Query, link_to, matching
from bregflow.dashboard.views import overlays, plane, sections, solvers, verdicts
from bregflow.errors import InputError
from bregflow.experiments.run import Run
from bregflow.experiments.summary.transitions import named, with_ends
from bregflow.stats import intervals
from bregflow.wording import counted

# No aggregate pairs the trials of two stores, so they are read, which a page can wait for up to here.
_MOST_PAIRED_TRIALS = 50_000


def is_comparable(run: Run) -> bool:
    return len(run.tables.get("transition", ())) > 0


def transitions(catalog: Catalog) -> dict[str, pd.DataFrame]:
    """The transition table of each run that has one, with rows."""
    return {
        name: plane.in_spec_order(run, run.transition)
        for name, run in catalog.sound_runs()
        if is_comparable(run)
    }


def _kind(curve: pd.DataFrame) -> tuple[bool, bool]:
    """Curves of one kind mean the same, and can share axes."""
    return "snr_db" in curve, "m50" in curve


def _curves(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Each curve, named by its run and what sets it apart there. Those without noise come first."""
    curves = {}
    for name, table in sorted(tables.items(), key=lambda pair: _kind(pair[1])):
        varying = [key for key in plane.CURVE if key in table and table[key].nunique() > 1]
        for values, curve in table.groupby(varying, sort=False) if varying else [((), table)]:
            words = (
                v if k == "solver" else plane.described({k: v}) for k, v in zip(varying, values, strict=True)
            )
            curves[", ".join((name, *words))] = curve.assign(run=name)
    return curves


def _shifts(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The shift at each shared δ or k. Its interval joins the fits' as if independent (Newcombe)."""
    x, y = overlays.columns(first)
    a, b = (
        curve[[x, y, "lower", "upper"]].astype(float).dropna().sort_values(x) for curve in (second, first)
    )
    # Runs of different n round the same δ differently.
    sizes = np.array([first["n"].iloc[0], second["n"].iloc[0]])
    slack = float((0.5 / sizes).sum() - 1e-12) if x == "delta" and np.ptp(sizes) else 0.0
    both = pd.merge_asof(a, b, on=x, direction="nearest", tolerance=slack).dropna()
    shift = both[f"{y}_x"] - both[f"{y}_y"]
    below = np.hypot(both[f"{y}_x"] - both["lower_x"], both["upper_y"] - both[f"{y}_y"])
    above = np.hypot(both["upper_x"] - both[f"{y}_x"], both[f"{y}_y"] - both["lower_y"])
    return pd.DataFrame({x: both[x], "shift": shift, "lower": shift - below, "upper": shift + above})


def _paired(catalog: Catalog, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Differences in each cell, where two curves were run on the same instances."""
    sides = [(catalog.run(curve["run"].iloc[0]), plane.curve_of(curve)) for curve in (second, first)]
    if plane.curve_of(first, plane.SETTING) != plane.curve_of(second, plane.SETTING) or any(
        plane.is_nested(run) or run.progress.done > _MOST_PAIRED_TRIALS for run, _ in sides
    ):
        return pd.DataFrame()
    own, other = (matching(run.trials, keys) for run, keys in sides)
    both = own.merge(other, on=["m", "k", "seed", "trial"], suffixes=("", "_other"))
    rows = []
    for _, cell in both.groupby(["m", "k"]):
        shares = intervals.paired_share(cell["success"].to_numpy(), cell["success_other"].to_numpy())
        ratios = np.exp(intervals.mean(np.log(cell["seconds"] / cell["seconds_other"]).to_numpy()))
        place = plane.curve_of(cell, [*plane.SETTING, "m", "k", "delta", "rho"]) | {"pairs": len(cell)}
        rows.append(place | named("success_difference", shares) | named("seconds_ratio", tuple(ratios)))
    return pd.DataFrame(rows)


def _sentence(shifts: pd.DataFrame, first: str, second: str) -> str:
    place, size, form = ("k", "m", "+.1f") if "k" in shifts else ("δ", "ρ", "+.3f")
    if shifts.empty:
        return f"{second} and {first} have no {place} at which both cross 50% success."
    estimate = verdicts.pooled(shifts.set_axis(["place", *with_ends("shift")], axis=1), "shift")
    unit = f"in {size}" + f" on average over {counted(len(shifts), 'value')} of {place}" * (len(shifts) > 1)
    verdict = verdicts.clause(estimate, 0, form, ("is lower", "does not clearly differ", "is higher"), unit)
    return f"Against {first}, the transition of {second} {verdict}."


def _shift_chart(shifts: pd.DataFrame, subject: str) -> Chart:
    along, curves, columns = shifts.columns[0], {sections.ALONE: shifts}, ("shift", "lower", "upper")
    axis = Axis(f"difference of the 50% points in {'m' if along == 'k' else 'ρ'}, 95% interval")
    level = Series("no change", shifts[along].agg(["min", "max"]), [0, 0], GREY, "dot")
    if len(shifts) == 1:
        chart = sections.dots("Shift", curves, columns, axis)
        level = sections.across_rows(level, 0, chart)
    else:
        across = Axis("k") if along == "k" else plane.fitting(DELTA, shifts[along])
        chart = Chart("Shift", across, axis, sections.lines(curves, along, columns))
    return replace(chart, layers=[*chart.layers, level], subject=subject)


def page(catalog: Catalog, query: Query) -> Page:
    """`runs` has the names of those that were picked, one on each line. Without it, all are compared."""
    names = query["runs"].split("\n") if "runs" in query else catalog.names()
    if absent := set(names) - set(catalog.names()):
        raise InputError(f"there is no run named {min(absent)}")
    tables = {name: table for name, table in transitions(catalog).items() if name in names}
    if len(tables) < 2:
        return Page("Comparing runs takes two phase or noise sweeps that have results.")
    curves, kinds = _curves(tables), defaultdict[tuple[bool, bool], dict[str, pd.DataFrame]](dict)
    for name, curve in curves.items():
        kinds[_kind(curve)][name] = curve
    commonest = max(kinds.values(), key=len)
    first = query.get("first", next(iter(commonest)))
    if first not in curves or query.get("second", first) not in curves:
        raise InputError("one of the curves to compare is not among these runs")
    home, own = curves[first]["run"].iloc[0], kinds[_kind(curves[first])]
    others = (name for name, curve in own.items() if curve["run"].iloc[0] != home)
    second = query["second"] if query.get("second") in own else next(others, list(own)[-1])
    base = {"view": "across"} | {key: query[key] for key in ("runs",) if key in query}
    menus = [
        Menu("Curve", {name: link_to(**base, first=first, second=name) for name in own}, second),
        Menu("Against", {name: link_to(**base, first=name, second=second) for name in curves}, first),
    ]
    charts = [chart for some in kinds.values() for chart in overlays.overlay(some)]
    data = {
        "transition": pd.concat(curves.values()),
        "shifts": (shifts := _shifts(curves[first], curves[second])),
    }
    charts += [_shift_chart(shifts, f"{second} less {first}")] if len(shifts) else []
    if len(paired := _paired(catalog, curves[first], curves[second])):
        data["paired"] = paired.assign(solver=second, baseline=first)
        scattered = any(
            plane.is_adaptive(catalog.run(curves[name]["run"].iloc[0])) for name in (first, second)
        )
        charts += solvers.differences(paired.assign(solver="curve", baseline="the other"), scattered)
    drawn = {
        curve["run"].iloc[0] for curve in curves.values() if curve[overlays.columns(curve)[1]].notna().any()
    }
    left = [name for name in names if name not in drawn]
    subject = f"Without a transition to draw: {', '.join(left)}." * bool(left)
    sentence = plane.worded(curves[first], _sentence(shifts, first, second))
    sentence = (
        sentence if len(own) > 1 else "These runs measure different things, so each has axes of its own."
    )
    return Page(sentence, charts, menus, data, subject)
