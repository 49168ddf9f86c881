"""The phase diagram as a static figure, drawn from the aggregates."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from bregflow.arrays import Array
from bregflow.experiments.phase import CURVE
from bregflow.experiments.run import Run
from bregflow.theory import critical_rho

# Beyond this many, panels are too small to read.
_MOST_PANELS = 12
# Okabe and Ito's vermilion, which stands out from the blues for every kind of colour vision.
_FIT_COLOUR = "#d55e00"
# Half the width of a cell that has no neighbour to take its size from.
_LONE_HALF_WIDTH = 0.025


def _edges(centres: Array) -> Array:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([_LONE_HALF_WIDTH])
    inner = centres[:-1] + np.diff(centres) / 2
    return np.concatenate([[centres[0] - halves[0]], inner, [centres[-1] + halves[-1]]])


def _draw_cells(axes: Axes, cells: pd.DataFrame) -> QuadMesh:
    """Each column has its own values of ρ, because k is whole. Cells not computed leave the hatching bare."""
    axes.fill_between([0, 1], 0, 1, facecolor="none", edgecolor="0.85", hatch="////", label="not computed")
    columns = [column.sort_values("rho") for _, column in cells.groupby("delta")]
    sides = _edges(np.unique(cells["delta"]))
    meshes = [
        axes.pcolormesh(
            sides[place : place + 2],
            _edges(column["rho"].to_numpy()),
            column[["probability"]].to_numpy(),
            cmap="Blues",
            vmin=-0.1,
            vmax=1.45,
        )
        for place, column in enumerate(columns)
    ]
    unresolved = cells[cells["successes"] + cells["failures"] < cells["trials"]]
    if len(unresolved):
        axes.plot(unresolved["delta"], unresolved["rho"], "kx", markersize=4, label="has unresolved trials")
    return meshes[0]


def _draw_curves(axes: Axes, curve: pd.DataFrame) -> None:
    delta = np.linspace(0, 1, 400)
    axes.plot(delta, critical_rho(delta, curve["domain"].iloc[0]), "k", linewidth=1.3, label="theory, n → ∞")
    spread = [curve["rho50"] - curve["lower"], curve["upper"] - curve["rho50"]]
    axes.errorbar(
        curve["delta"], curve["rho50"], spread, fmt="o", markersize=4, capsize=3, color=_FIT_COLOUR,
        label="50% point, 95% interval",
    )  # fmt: skip
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="undersampling δ = m/n", ylabel="sparsity ρ = k/m")
    axes.legend(loc="upper left", fontsize="small", framealpha=0.95)


def phase_diagram(run: Run) -> Figure:
    """A panel for each solver, ensemble and n: the success map, the fitted transition and theory."""
    groups = list(run.cells.groupby(list(CURVE)))
    curves = run.transition.groupby(list(CURVE))
    count = min(len(groups), _MOST_PANELS)
    across = min(count, 3)
    down = math.ceil(count / across)
    figure = Figure(figsize=(5 * across + 1, 4.6 * down), layout="constrained")
    for place, (key, cells) in enumerate(groups[:count]):
        axes = figure.add_subplot(down, across, place + 1)
        mesh = _draw_cells(axes, cells)
        _draw_curves(axes, curves.get_group(key))
        title = "{1} matrix, {2} {3} signal\nn = {4}, solver {0}".format(*key)
        axes.set_title(title, fontsize="medium", parse_math=False)
    bar = figure.colorbar(mesh, ax=figure.axes, label="probability of exact recovery")
    bar.ax.set_ylim(0, 1)
    if count < len(groups):
        figure.suptitle(f"The first {count} of {len(groups)} diagrams")
    return figure
