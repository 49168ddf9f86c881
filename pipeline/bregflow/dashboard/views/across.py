"""Runs beside one another: their transitions overlaid, and the differences between two of them."""

import numpy as np
import pandas as pd

from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.charts import DELTA, GREY, PALETTE, Axis, Chart, Series, numbered
from bregflow.dashboard.pages import Menu, Page, Query, counted, link_to, matching, text_of
from bregflow.dashboard.views import plane, solvers
from bregflow.errors import InputError
from bregflow.experiments.summary.transitions import named
from bregflow.stats import intervals

# No aggregate pairs the trials of two stores, so they are read, which a page can wait for up to here.
_MOST_PAIRED_TRIALS = 50_000


def transitions(catalog: Catalog) -> dict[str, pd.DataFrame]:
    """The transition table of each run that has one along ρ, with rows."""
    tables = {name: run.tables.get("transition") for name, run in catalog.sound_runs()}
    return {
        name: table for name, table in tables.items() if table is not None and len(table) and "rho50" in table
    }


def _curves(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Each curve, named by its run and what sets it apart there. Those without noise come first."""
    curves = {}
    for name, table in sorted(tables.items(), key=lambda pair: "snr_db" in pair[1]):
        varying = [key for key in plane.CURVE if key in table and table[key].nunique() > 1]
        for values, curve in table.groupby(varying) if varying else [((), table)]:
            words = (
                v if isinstance(v, str) else f"{k} = {text_of(v)}"
                for k, v in zip(varying, values, strict=True)
            )
            curves[", ".join((name, *words))] = curve.assign(run=name)
    return curves


def _shifts(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The shift at each shared δ. Its interval joins the two fits' as if they were independent (Newcombe)."""
    columns = ["delta", "rho50", "lower", "upper"]
    a, b = (curve[columns].dropna().sort_values("delta") for curve in (second, first))
    # Runs of different n round the same δ differently.
    slack = 0.5 / first["n"].iloc[0] + 0.5 / second["n"].iloc[0] - 1e-12
    both = pd.merge_asof(
        a, b, on="delta", direction="nearest", tolerance=slack * (first["n"].iloc[0] != second["n"].iloc[0])
    ).dropna()
    shift = both["rho50_x"] - both["rho50_y"]
    below = np.hypot(both["rho50_x"] - both["lower_x"], both["upper_y"] - both["rho50_y"])
    above = np.hypot(both["upper_x"] - both["rho50_x"], both["rho50_y"] - both["lower_y"])
    return pd.DataFrame(
        {"delta": both["delta"], "shift": shift, "lower": shift - below, "upper": shift + above}
    )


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
    if shifts.empty:
        return f"{second} and {first} have no δ at which both cross 50% success."
    higher, lower = (shifts["lower"] > 0).sum(), (shifts["upper"] < 0).sum()
    return (
        f"Against {first}, the transition of {second} moves by {shifts['shift'].mean():+.3f} in ρ on "
        f"average: it is higher at {higher} and lower at {lower} of {counted(len(shifts), 'value')} of δ "
        "(at 95% confidence)."
    )


def page(catalog: Catalog, query: Query) -> Page:
    tables = transitions(catalog)
    if len(tables) < 2:
        return Page("Comparing runs takes two sweeps along ρ that have results.")
    curves = _curves(tables)
    first = query.get("first", next(iter(curves)))
    if first not in curves or query.get("second", first) not in curves:
        raise InputError("one of the curves to compare is not among these runs")
    home = curves[first]["run"].iloc[0]
    second = query.get("second", next(name for name, curve in curves.items() if curve["run"].iloc[0] != home))
    chosen = {"first": first, "second": second}
    menus = [
        Menu(label, {name: link_to(view="across", **chosen | {key: name}) for name in curves}, chosen[key])
        for key, label in (("second", "Curve"), ("first", "Against"))
    ]
    # The two chosen, and as many of their kind as there are colours.
    noisy = "snr_db" in curves[first]
    alike = [name for name, curve in curves.items() if ("snr_db" in curve) == noisy]
    shown = list(dict.fromkeys([first, second, *alike]))[: len(PALETTE)]
    charts = [solvers.overlay({name: curves[name] for name in shown}, bands=2)]
    shifts = _shifts(curves[first], curves[second])
    if len(shifts):
        line = numbered(
            1, "shift, 95% band", shifts["delta"], shifts["shift"], (shifts["lower"], shifts["upper"])
        )
        level = Series("no change", [0, 1], [0, 0], GREY, "dot")
        charts.append(
            Chart("Shift of the transition", DELTA, Axis("difference of the 50% points, in ρ"), [level, line])
        )
    data = {"transition": pd.concat([curves[name] for name in shown]), "shifts": shifts}
    if len(paired := _paired(catalog, curves[first], curves[second])):
        data["paired"] = paired.assign(solver=second, baseline=first)
        charts += solvers.differences(paired.assign(solver="curve", baseline="the other"))
    return Page(plane.worded(curves[first], _sentence(shifts, first, second)), charts, menus, data)
