"""MRI runs: a slice's mask, zero filling and result side by side, and quality against acceleration."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.dashboard.charts import Axis, Chart, Layer, Raster, numbered
from bregflow.dashboard.pages import Listing, Page, Query, Visit, counted, matching
from bregflow.dashboard.views.recordings import window
from bregflow.experiments.run import Run

_LABELS = {"file": "File", "pattern": "Pattern", "acceleration": "Acceleration"}
# So that a few bright pixels do not leave the rest dark.
_WHITE_QUANTILE = 0.999


def is_swept(run: Run) -> bool:
    return bool(run.cells["snr_db"].notna().any())


def _sentence(row: pd.Series, subject: str) -> str:
    opening = f"From {row['sampled']:.0%} of its k-space, {subject}"
    if not math.isnan(row["snr_db"]):
        claim, ours, plain = "comes back", row["snr_db"], row["baseline_snr_db"]
    elif not math.isnan(row["estimated_snr_db"]):
        claim, ours, plain = (
            "predicts held-out data",
            row["estimated_snr_db"],
            row["baseline_estimated_snr_db"],
        )
    else:
        return f"{opening} was reconstructed with nothing held out."
    return f"{opening} {claim} at {ours:.1f} dB SNR, where zero filling gives {plain:.1f} dB."


def finding(run: Run) -> str:
    others = f" It is the first of {len(run.cells):,} reconstructions." if len(run.cells) > 1 else ""
    return _sentence(run.cells.iloc[0], run.cells["file"].iloc[0]) + others


def _panel(title: str, levels: Array, query: Query | None) -> Chart:
    """Panels with a query share one zoom."""
    top, bottom = window(query or {}, "rows", 0, levels.shape[0])
    left, right = window(query or {}, "columns", 0, levels.shape[1])
    pixels = np.rint(levels[top:bottom, left:right, None].clip(0, 1) * np.full(3, 255)).astype(np.uint8)
    across, down = Axis("column", (left - 0.5, right - 0.5)), Axis("row", (bottom - 0.5, top - 0.5))
    note = "Measured points of k-space are white."
    if query is not None:
        across, down = replace(across, window="columns"), replace(down, window="rows")
        note = "Drag to zoom, and double-click to go back."
    return Chart(title, across, down, [Raster(pixels, (left, top))], note, "third")


def slice_page(visit: Visit) -> Page:
    # Its module loads the solvers, which would add a second to the report of a sweep.
    from bregflow.experiments.kinds.mri.outputs import read_slice

    slices = visit.run.table("slices")
    # The middle of a volume is shown first, since its ends are often empty.
    middle = slices.groupby("reconstruction")["slice"].transform("median")
    slices = (
        slices.assign(off=(slices["slice"] - middle).abs()).sort_values([*_LABELS, "off"]).drop(columns="off")
    )
    rows, _, menus = visit.menus(slices, _LABELS, {"slice": "Slice"})
    row = rows.iloc[0]
    case = {"file": row["file"], "pattern": row["pattern"], "acceleration": float(row["acceleration"])}
    stored = read_slice(visit.run.ledger, case, int(row["slice"]))
    image = np.abs(stored["image"])
    white = np.quantile(image, _WHITE_QUANTILE) or image.max() or 1.0
    volume = matching(visit.run.table("slices"), case)
    shown = volume.drop(columns=[*_LABELS, "reconstruction", "rows", "columns", "coils"]).dropna(
        axis=1, how="all"
    )
    parts = [
        _panel("Mask", stored["mask"], None),
        _panel("Zero filling", stored["zero_filled"] / white, visit.query),
        _panel("Reconstruction", image / white, visit.query),
    ]
    sentence = _sentence(row, f"slice {row['slice']} of {row['file']}" if len(volume) > 1 else row["file"])
    menus = [menu for menu in menus if len(menu.options) > 1]
    return Page(
        sentence, [*parts, Listing("How each slice was reconstructed", shown)], menus, {"slices": volume}
    )


def _curves(cells: pd.DataFrame, title: str) -> Chart:
    layers: list[Layer] = []
    for place, (pattern, rows) in enumerate(cells.groupby("pattern")):
        line = numbered(place, str(pattern), rows["acceleration"], rows["snr_db"])
        name = f"{pattern}: zero filling"
        layers += [
            line,
            replace(line, name=name, y=rows["baseline_snr_db"], line="dot", marker="circle-open"),
        ]
    return Chart(title, Axis("acceleration"), Axis("SNR of the magnitude image (dB)"), layers)


def curves_page(visit: Visit) -> Page:
    cells, _, menus = visit.menus(visit.run.cells.dropna(subset="snr_db"), {"file": "File"})
    gains = cells["snr_db"] - cells["baseline_snr_db"]
    sentence = (
        f"On {cells['file'].iloc[0]}, the reconstruction beats zero filling in {(gains > 0).sum()} of "
        f"{counted(len(cells), 'setting')}; the difference in SNR runs from {gains.min():+.1f} to "
        f"{gains.max():+.1f} dB."
    )
    return Page(sentence, [_curves(cells, "Quality against acceleration")], menus, {"cells": cells})


def figure(run: Run) -> list[Chart]:
    """Each file's curves if the acceleration was swept, and otherwise the first reconstruction."""
    if (swept := run.cells.dropna(subset="snr_db"))["acceleration"].nunique() > 1:
        return [_curves(cells, str(file)) for file, cells in swept.groupby("file")]
    return slice_page(Visit("", run, {"view": "slice"})).charts
