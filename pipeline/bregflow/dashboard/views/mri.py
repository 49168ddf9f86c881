"""MRI runs: a slice's mask, zero filling, result and errors, and quality against acceleration."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.dashboard.charts import Axis, Chart, Layer, Raster, numbered
from bregflow.dashboard.pages import Listing, Page, Query, Visit, matching
from bregflow.dashboard.views import verdicts
from bregflow.dashboard.views.images import error_pictures
from bregflow.dashboard.views.notices import with_notices
from bregflow.dashboard.views.recordings import window
from bregflow.experiments.run import Run

_LABELS = {"file": "File", "pattern": "Pattern", "acceleration": "Acceleration"}
_COLUMNS = {"snr_db": "SNR (dB)", "baseline_snr_db": "zero-filled", "estimated_snr_db": "held-out SNR (dB)"}
_COLUMNS |= {"baseline_estimated_snr_db": "held-out, zero-filled"}
# So that a few bright pixels do not leave the rest dark.
_WHITE_QUANTILE = 0.999


def _undersampled(cells: pd.DataFrame) -> pd.DataFrame:
    """At an acceleration of 1, zero filling is the reference itself, and its SNR has no bound."""
    return cells[cells["acceleration"] > 1]


def is_swept(run: Run) -> bool:
    return not _undersampled(run.cells).empty


def _sentence(row: pd.Series, subject: str) -> str:
    opening = f"From {row['sampled']:.0%} of its k-space, {subject}"
    if not math.isnan(row["snr_db"]) and row["acceleration"] > 1:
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
    first = (_undersampled(run.cells) if is_swept(run) else run.cells).iloc[0]
    return _sentence(first, first["file"]) + others


def _grey(levels: Array, origin: tuple[int, int] = (0, 0)) -> Raster:
    return Raster(np.rint(levels[..., None].clip(0, 1) * np.full(3, 255)).astype(np.uint8), origin)


def _panels(mask: Array, images: dict[str, Array], query: Query) -> list[Chart]:
    """The images share one scale of brightness and one zoom."""
    (top, bottom), (left, right) = (
        window(query, "rows", 0, len(mask)),
        window(query, "columns", 0, mask.shape[1]),
    )
    white = np.quantile(images["Reconstruction"], _WHITE_QUANTILE) or images["Reconstruction"].max() or 1.0
    images = {title: image[top:bottom, left:right] for title, image in images.items()}
    pictures = {title: _grey(image / white, (left, top)) for title, image in images.items()}
    pictures |= error_pictures(images, "Zero filling", (left, top))
    axes = (
        Axis("column", (left - 0.5, right - 0.5), window="columns"),
        Axis("row", (bottom - 0.5, top - 0.5), window="rows"),
    )
    whole = Axis("column", (-0.5, mask.shape[1] - 0.5)), Axis("row", (len(mask) - 0.5, -0.5))
    note = "Drag to zoom, and double-click to go back."
    return [
        Chart("Mask", *whole, [_grey(mask)], "Measured points of k-space are white.", "third"),
        *(
            Chart(title, *axes, [picture], note * (title == "Reconstruction"), "third")
            for title, picture in pictures.items()
        ),
    ]


def slice_page(visit: Visit) -> Page:
    # Their modules load the solvers, which would add a second to the report of a sweep.
    from bregflow.experiments.kinds.mri.inputs import stored_slice
    from bregflow.experiments.kinds.mri.outputs import read_slice
    from bregflow.signals.mri.acquisition import Acquisition

    slices = visit.run.table("slices")
    # The middle of a volume is shown first, since its ends are often empty.
    middle = slices.groupby("reconstruction")["slice"].transform("median")
    order = slices.assign(full=slices["acceleration"] == 1, off=(slices["slice"] - middle).abs())
    slices = slices.loc[order.sort_values(["file", "full", "pattern", "acceleration", "off"]).index]
    rows, _, menus = visit.menus(slices, _LABELS, {"slice": "Slice"})
    row = rows.iloc[0]
    case = {"file": row["file"], "pattern": row["pattern"], "acceleration": float(row["acceleration"])}
    stored = read_slice(visit.run.ledger, case, int(row["slice"]))
    images = {"Zero filling": stored["zero_filled"], "Reconstruction": np.abs(stored["image"])}
    if not math.isnan(row["snr_db"]):
        full = Acquisition.of(stored_slice(visit.run.ledger.store, row["file"], int(row["slice"]))[0])
        images["Original"] = full.magnitude() * np.float64(full.scale)
    volume = matching(visit.run.table("slices"), case)
    shown = volume.drop(columns=[*_LABELS, "reconstruction", "rows", "columns", "coils"])
    shown = shown.loc[:, (shown.notna() & (shown != "")).any()]
    parts = _panels(stored["mask"], images, visit.query)
    sentence = _sentence(row, f"slice {row['slice']} of {row['file']}" if len(volume) > 1 else row["file"])
    if warnings := row.get("warnings"):
        sentence += f" But {warnings}."
    menus = [menu for menu in menus if len(menu.options) > 1]
    listing = Listing("How each slice was reconstructed", shown.rename(columns=_COLUMNS))
    return with_notices(Page(sentence, [*parts, listing], menus, {"slices": volume}), visit.run, row["file"])


def _curves(every: pd.DataFrame) -> Chart:
    cells = _undersampled(every).dropna(subset="snr_db")
    caveat = "An acceleration of 1 is left out: it is the reference." * (1 in set(every["acceleration"]))
    layers: list[Layer] = []
    for place, (pattern, rows) in enumerate(cells.groupby("pattern")):
        line = numbered(place, str(pattern), rows["acceleration"], rows["snr_db"])
        name = f"{pattern}: zero filling"
        layers += [
            line,
            replace(line, name=name, y=rows["baseline_snr_db"], line="dot", marker="circle-open"),
        ]
    axes = Axis("acceleration"), Axis("SNR of the magnitude image (dB)")
    return Chart("Quality against acceleration", *axes, layers, subject=every["file"].iloc[0], caveat=caveat)


def curves_page(visit: Visit) -> Page:
    cells, _, menus = visit.menus(visit.run.cells.dropna(subset="snr_db"), {"file": "File"})
    gains = _undersampled(cells).eval("snr_db - baseline_snr_db")
    sentence = verdicts.against_baseline(cells["file"].iloc[0], "zero filling", gains)
    return Page(sentence, [_curves(cells)], menus, {"cells": cells})


def figure(run: Run) -> list[Chart]:
    """Each file's curves if the acceleration was swept, and otherwise the first reconstruction."""
    if _undersampled(run.cells)["acceleration"].nunique() > 1:
        return [_curves(cells) for _, cells in run.cells.groupby("file")]
    return slice_page(Visit("", run, {"view": "slice"})).charts
