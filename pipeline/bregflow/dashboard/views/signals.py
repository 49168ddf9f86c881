"""Signal runs: one recovery with its quality in each chunk, and quality against the sampling ratio."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import (
    GREY,
    HIGH_IS_GOOD,
    VERMILION,
    Axis,
    Chart,
    Layer,
    Scale,
    Series,
    Tiles,
    numbered,
)
from bregflow.dashboard.pages import Listing, Page, Part, Query, Visit, counted, matching, narrow, text_of
from bregflow.dashboard.views import recordings
from bregflow.experiments.run import Run
from bregflow.store.blocks import read_frame

# Its module loads the solvers for recordings, which would add a second to the report of a sweep.
if TYPE_CHECKING:
    from bregflow.experiments.kinds.signal.views import View
    from bregflow.signals.models.base import Model

_RECOVERY = {
    "file": "File",
    "solver": "Solver",
    "measurement": "Measurement",
    "snr_db": "SNR (dB)",
    "delta": "δ",
}
_MEASURES = {
    "recovered_snr_db": ("baseline_snr_db", "SNR (dB)"),
    "prd_percent": ("baseline_prd_percent", "PRD (%)"),
    "psnr_db": ("baseline_psnr_db", "PSNR (dB)"),
}
# A page reads at most this many values, which takes about a second. A longer recording is shown in parts.
_PART_VALUES = 2**24


def is_simulated(run: Run) -> bool:
    return getattr(run.spec, "problem", None) is not None


def _labels(run: Run) -> dict[str, str]:
    """Real gaps have no settings, and a simulation without noise has no SNR."""
    unused = {"measurement", "snr_db", "delta"} if not is_simulated(run) else set()
    unused |= {"snr_db"} if np.isinf(run.cells["snr_db"]).all() else set()
    return {key: label for key, label in _RECOVERY.items() if key not in unused}


def _model(cell: pd.Series) -> "type[Model]":
    from bregflow.signals.models import MODELS

    return MODELS[cell["measurement"]]


def _sentence(cell: pd.Series) -> str:
    if not np.isnan(cell["recovered_snr_db"]):
        return (
            f"From {cell['delta']:.0%} {_model(cell).ratio_title}, {cell['file']} comes back at "
            f"{cell['recovered_snr_db']:.1f} dB SNR, where {_model(cell).baseline_title} gives "
            f"{cell['baseline_snr_db']:.1f} dB."
        )
    damage = "clipped" if _model(cell).has_peaks else "missing"
    if not cell["missing"]:
        return f"{cell['file']} has no {damage} samples."
    sentence = f"{cell['file']} had {counted(cell['missing'], f'{damage} sample')}"
    if not np.isnan(cell["estimated_snr_db"]):
        sentence += (
            f"; on held-out samples the filling reaches {cell['estimated_snr_db']:.1f} dB SNR, where "
            f"interpolation gives {cell['baseline_estimated_snr_db']:.1f} dB"
        )
    long_gaps = f"; too long to fill with confidence: {counted(cell['long_gaps'], 'gap')}"
    return f"{sentence}{long_gaps if cell['long_gaps'] else ''}."


def finding(run: Run) -> str:
    others = f" It is the first of {len(run.cells):,} recoveries." if len(run.cells) > 1 else ""
    return _sentence(run.cells.iloc[0]) + others


def _chunks(run: Run, recovery: str, channel: int, start: int, stop: int) -> pd.DataFrame:
    from bregflow.experiments.kinds.signal.case import case_id

    frames = []
    for identity, written in run.ledger.whole.items():
        task = run.ledger.planned[identity].block.task
        if (
            "start" in task
            and task["start"] < stop
            and start < task["stop"]
            and case_id(task["case"]) == recovery
        ):
            frames.append(read_frame(run.ledger.store, written))
    rows = pd.concat(frames, ignore_index=True)
    rows = rows[rows["channel"].eq(channel) & rows["start"].lt(stop) & rows["stop"].gt(start)]
    return rows.drop(columns=[name for name in rows if name.startswith("sum_")])


def _scores(cell: pd.Series) -> tuple[str, str, str]:
    """The columns of our quality and the baseline's, and their label. Real gaps have only an estimate."""
    if np.isnan(cell["recovered_snr_db"]):
        return "estimated_snr_db", "baseline_estimated_snr_db", "held-out SNR (dB)"
    return "recovered_snr_db", "baseline_snr_db", "SNR (dB)"


def _tile_quality(chunks: pd.DataFrame, cell: pd.Series, height: int, width: int) -> list[Chart]:
    ours, plain, label = _scores(cell)
    if np.isfinite(chunks[ours]).sum() < 2:
        return []
    facts = pd.DataFrame(
        {label: chunks[ours], _model(cell).baseline_title: chunks[plain], "missing": chunks["missing"]}
    )
    x, y = ((chunks[f"{side}start"] + chunks[f"{side}stop"]).to_numpy() / 2 for side in ("column_", ""))
    tiles = Tiles(x, y, chunks[ours].to_numpy(), Scale(label, HIGH_IS_GOOD), facts, lone=(width, height))
    return [Chart("Quality of each tile", Axis("column", (0, width)), Axis("row", (height, 0)), [tiles])]


def _chunk_quality(chunks: pd.DataFrame, cell: pd.Series, across: Axis) -> list[Chart]:
    ours, plain, label = _scores(cell)
    if not np.isfinite(chunks[ours]).any():
        return []
    x = chunks[["start", "stop"]].to_numpy().ravel() * across.unit
    layers = [
        Series(_model(cell).baseline_title, x, chunks[plain].repeat(2), GREY, "dash"),
        Series("reconstruction", x, chunks[ours].repeat(2), VERMILION),
    ]
    return [Chart("Quality of each chunk", across, Axis(label), layers, width="full")]


def _drawn(
    run: Run, cell: pd.Series, stored: "View", query: Query, channel: int, part: tuple[int, int]
) -> Page:
    """The charts and data of one recovery."""
    has_gaps = _model(cell).draws_gaps
    if len(stored.shape) == 3:
        chunks = _chunks(run, cell["recovery"], channel, 0, stored.shape[0])
        quality = _tile_quality(chunks, cell, *stored.shape[:2])
        return Page(
            "", [*recordings.image_charts(stored, query, has_gaps), *quality], data={"chunks": chunks}
        )
    start, stop = recordings.window(query, "samples", *part)
    table, name = recordings.samples(stored, channel, start, stop), stored.channels[channel]
    across = recordings.time_axis(stored, start, stop, "samples")
    charts = [recordings.series_chart(cell["file"], table, across, stop, name, has_gaps)]
    if near := recordings.close_up(table.assign(known=table["known"] if has_gaps else 1), start, stop):
        detail, axis = recordings.samples(stored, channel, *near), recordings.time_axis(stored, *near)
        charts.append(recordings.series_chart("Close-up", detail, axis, near[1], name, has_gaps))
    chunks = _chunks(run, cell["recovery"], channel, start, stop)
    return Page("", charts + _chunk_quality(chunks, cell, across), data={"samples": table, "chunks": chunks})


def _stretches(stored: "View") -> pd.DataFrame:
    """A row for each channel and part that a page can show."""
    length = stored.shape[0] if len(stored.shape) == 3 else max(1, _PART_VALUES // stored.shape[1])
    names = (
        stored.channels if len(set(stored.channels)) == len(stored.channels) else range(len(stored.channels))
    )
    return pd.DataFrame(
        {"channel": name, "part": part + 1, "number": number, "start": part * length}
        | {"stop": min((part + 1) * length, stored.shape[0])}
        for number, name in enumerate(names)
        for part in range(math.ceil(stored.shape[0] / length))
    )


def recovery_page(visit: Visit) -> Page:
    from bregflow.experiments.kinds.signal.views import view

    run = visit.run
    cells, chosen, menus = visit.menus(run.cells, _labels(run))
    cell = cells.iloc[0]
    channels, gaps = (
        matching(run.table(name), {"recovery": cell["recovery"]}) for name in ("channels", "gaps")
    )
    stored = view(run.ledger, cell["file"], cell["recovery"])
    if stored is None:
        subject = "The samples appear when the run has finished."
        return Page(_sentence(cell), [], menus, {"channels": channels}, subject, waiting=True)
    stretches = _stretches(stored)
    labels = {"channel": "Channel"} | ({"part": "Part"} if stretches["part"].max() > 1 else {})
    rows, _, more = narrow(stretches, labels, visit.query, run=visit.name, view="signal", **chosen)
    number, start, stop = (int(rows[key].iloc[0]) for key in ("number", "start", "stop"))
    drawn = _drawn(run, cell, stored, visit.query, number, (start, stop))
    parts: list[Part] = [
        *drawn.parts,
        Listing(
            "How each channel was recovered",
            channels.filter(["name", "missing", "approach", "method", "warning"]),
        ),
    ]
    data = {**drawn.data, "channels": channels}
    if len(gaps):
        place = ["start", "stop", *(["column_start", "column_stop"] if len(stored.shape) == 3 else [])]
        listed = gaps[["name", *place, "length"]]
        if stored.sample_rate and stored.sample_rate >= 1:
            listed = listed.assign(**{f"{end} (s)": gaps[end] / stored.sample_rate for end in place})
        parts.append(Listing("Gaps too long to fill with confidence", listed))
        data["gaps"] = gaps
    menus += [menu for menu in more if len(menu.options) > 1]
    return Page(_sentence(cell), parts, menus, data)


def _curves(cells: pd.DataFrame, measure: str, title: str) -> Chart:
    plain, label = _MEASURES[measure]
    varying = [key for key in ("solver", "measurement", "snr_db") if cells[key].nunique() > 1] or ["solver"]
    layers: list[Layer] = []
    for place, (values, rows) in enumerate(cells.sort_values("delta").groupby(varying)):
        words = (f"{text_of(v)} dB" if k == "snr_db" else v for k, v in zip(varying, values, strict=True))
        line = numbered(place, ", ".join(words).replace("inf dB", "no noise"), rows["delta"], rows[measure])
        baseline = _model(rows.iloc[0]).baseline_title
        name = baseline if varying == ["solver"] else f"{line.name}: {baseline}"
        layers += [line, replace(line, name=name, y=rows[plain], line="dot", marker="circle-open")]
    return Chart(title, Axis("sampling ratio δ"), Axis(label, log=measure == "prd_percent"), layers)


def curves_page(visit: Visit) -> Page:
    cells, _, menus = visit.menus(visit.run.cells, {"file": "File"})
    gains = (cells["recovered_snr_db"] - cells["baseline_snr_db"]).dropna()
    sentence = (
        f"On {cells['file'].iloc[0]}, the reconstruction beats interpolation or zero filling in "
        f"{(gains > 0).sum()} of {counted(len(cells), 'setting')}; the difference in SNR runs from "
        f"{gains.min():+.1f} to {gains.max():+.1f} dB."
    )
    charts = [
        _curves(cells, name, f"{label.split()[0]} against the sampling ratio")
        for name, (_, label) in _MEASURES.items()
    ]
    return Page(sentence, charts, menus, {"cells": cells})


def figure(run: Run) -> list[Chart]:
    """Each file's curves if the sampling ratio was swept, and otherwise the first recovery."""
    if is_simulated(run) and run.cells["delta"].nunique() > 1:
        return [_curves(cells, "recovered_snr_db", str(file)) for file, cells in run.cells.groupby("file")]
    return recovery_page(Visit("", run, {"view": "signal"})).charts
