"""Transitions on one pair of axes, with theory."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import DELTA, MEASUREMENTS, Axis, Chart, Series
from bregflow.dashboard.views import plane, predictions, sections
from bregflow.experiments.run import Run
from bregflow.instances.structures import structure_of

# Of the charts.
NAMES = ("transitions", "limits-of-stability")


def columns(table: pd.DataFrame) -> tuple[str, str]:
    """Where a table of transitions has its fits, and what they give."""
    return ("k", "m50") if "m50" in table else ("delta", "rho50")


def _axes(curves: sections.Curves) -> tuple[Axis, Axis]:
    table = pd.concat(curves.values())
    structures = [structure_of(curve.iloc[0]) for curve in curves.values()]
    if "m50" in table:
        return Axis(f"k ({' or '.join(dict.fromkeys(each.k_means for each in structures))})"), MEASUREMENTS
    meanings = {each.rho_means for each in structures}
    rho = Axis(meanings.pop() if len(meanings) == 1 else "ρ = degrees of freedom / m", (0, 1))
    across = plane.fitting(DELTA, table["delta"])
    return across, rho if across == DELTA else plane.fitting(rho, pd.concat([table["lower"], table["upper"]]))


def _theory(curves: sections.Curves, along: str) -> list[Series]:
    """The runs that are compared may differ in their structure, and so in their columns."""
    alike = defaultdict(list)
    for curve in curves.values():
        alike[structure_of(curve.iloc[0]), tuple(curve.columns)].append(curve)
    predict = {"k": predictions.over_k, "delta": predictions.over_plane}.get(along)
    tables = map(pd.concat, alike.values())
    lines = (predict(table) if predict else predictions.upright(table, along) for table in tables)
    return predictions.told_apart(line for some in lines for line in some)


def overlay(curves: sections.Curves, subject: str = "") -> list[Chart]:
    """Every curve with its band, or no chart if none crosses 50%. With one δ or k, each has a row."""
    table = pd.concat(curves.values())
    x, y = columns(table)
    if table[y].isna().all():
        return []
    title, (across, up), fit = (
        "Limits of stability" if "snr_db" in table else "Transitions",
        _axes(curves),
        (y, "lower", "upper"),
    )
    # Rounding makes the δ of different n differ a little.
    if table[x].max() - table[x].min() <= (x == "delta") / table["n"].min() and len(table) == len(curves):
        held = (
            f"k = {table['k'].iloc[0]}" if x == "k" else f"δ = {table['delta'].iloc[table['n'].argmax()]:.3g}"
        )
        chart = sections.dots(f"{title}, {held}, with 95% intervals", curves, fit, replace(up, range=None))
        limits = _theory(curves, "m" if x == "k" else "rho")
        theory = [sections.across_rows(line, np.ravel(line.x)[0], chart) for line in limits]
    else:
        # A curve that is absent keeps its colour from the others, as in the sweep's other charts.
        lines = zip(sections.lines(curves, x, fit), curves.values(), strict=True)
        chart = Chart(
            f"{title}, with 95% bands", across, up, [line for line, curve in lines if curve[y].notna().any()]
        )
        theory = _theory(curves, x)
    absent = [name for name, curve in curves.items() if curve[y].isna().all()]
    caveat = f"No point where half the trials succeed: {'; '.join(absent)}." * bool(absent)
    if not absent and table[y].isna().any():
        caveat = "A curve breaks where the sweep does not cross 50% success."
    return [
        replace(chart, layers=[*chart.layers, *theory], subject=subject, caveat=plane.worded(table, caveat))
    ]


def transitions(run: Run, table: pd.DataFrame) -> list[Chart]:
    """All the curves of a run's table of transitions."""
    subject, curves = sections.named(plane.saying_what_ran(run, plane.in_spec_order(run, table)))
    return overlay(curves, subject)
