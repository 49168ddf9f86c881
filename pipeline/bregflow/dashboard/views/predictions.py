"""The predicted transitions in a figure, each named for the norm, signals and matrices that it holds for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import BLACK, GREY, Series
from bregflow.experiments.summary.prediction import named_predictions
from bregflow.instances.structures import structure_of
from bregflow.theory.transition import Curve, critical_delta, critical_rho

_STYLES = tuple(Series("", [], [], colour, line) for colour in (BLACK, GREY) for line in ("dash", "dot"))
_POINTS = 120


def _styled(table: pd.DataFrame) -> Iterator[tuple[Series, str | Curve, pd.DataFrame]]:
    for place, (name, (curve, rows)) in enumerate(named_predictions(table).items()):
        yield replace(_STYLES[place % len(_STYLES)], name=f"theory: {name}"), curve, rows


def told_apart(lines: Iterable[Series]) -> list[Series]:
    """Those of several tables, with one style and one entry in the legend for each name."""
    styles: dict[str, Series] = {}
    found = []
    for line in lines:
        is_new = line.name not in styles
        style = styles.setdefault(line.name, _STYLES[len(styles) % len(_STYLES)])
        found.append(replace(line, colour=style.colour, line=style.line, legend=is_new))
    return found


def over_plane(table: pd.DataFrame) -> list[Series]:
    """ρ against δ."""
    # A curve rises steeply at both ends, so the points crowd there.
    delta = np.sin(np.linspace(0, np.pi / 2, _POINTS)) ** 2
    return [replace(line, x=delta, y=critical_rho(delta, curve)) for line, curve, _ in _styled(table)]


def _needed(rows: pd.DataFrame, k: np.ndarray, curve: str | Curve) -> np.ndarray:
    n = rows["n"].iloc[0]
    return np.asarray(n * critical_delta(structure_of(rows.iloc[0]).freedom(k) / n, curve))


def over_k(table: pd.DataFrame) -> list[Series]:
    """m against k, for each n."""
    k = np.unique(np.linspace(table["k"].min(), table["k"].max(), _POINTS))
    return [
        replace(line, x=k, y=_needed(sized, k, curve), marker="x" if len(k) == 1 else "", legend=not place)
        for line, curve, rows in _styled(table)
        for place, (_, sized) in enumerate(rows.groupby("n"))
    ]


def upright(cells: pd.DataFrame, along: str) -> list[Series]:
    """Lines that cross curves of success, along "rho", "delta" or "m", at their predicted transitions."""
    lines = []
    for line, curve, rows in _styled(cells):
        if along == "rho":
            places = critical_rho(rows["delta"].unique(), curve)
        elif along == "delta":
            line_of_plane = over_plane(rows)[0]
            at = np.interp(rows["rho"].median(), np.asarray(line_of_plane.y), np.asarray(line_of_plane.x))
            places = np.array([at])
        else:
            places = np.concatenate([_needed(one, one["k"].unique(), curve) for _, one in rows.groupby("n")])
        lines += [replace(line, x=[x, x], y=[0, 1], legend=not place) for place, x in enumerate(places)]
    return lines
