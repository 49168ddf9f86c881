"""Signal runs: one recovery with its quality in each chunk, and quality against the sampling ratio."""

import math
from contextlib import suppress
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
from bregflow.dashboard.pages import (
    Listing,
    Page,
    Part,
    Query,
    Visit,
    matching,
    narrow,
    text_of,
)
from bregflow.dashboard.views import images, recordings, sound, verdicts
from bregflow.dashboard.views.notices import with_notices
from bregflow.errors import InputError
from bregflow.experiments.run import Run
from bregflow.store.blocks import read_frame
from bregflow.wording import counted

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


def _why_unlike(cell: pd.Series) -> str:
    """Real gaps have two estimates of their error."""
    if not np.isnan(cell["recovered_snr_db"]):
        return ""
    return "Each is one quick check on other held-out samples than the overall estimate, so the two differ."


def _tile_quality(chunks: pd.DataFrame, cell: pd.Series, height: int, width: int) -> list[Chart]:
    ours, plain, label = _scores(cell)
    if np.isfinite(chunks[ours]).sum() < 2:
        return []
    facts = pd.DataFrame(
        {label: chunks[ours], _model(cell).baseline_title: chunks[plain], "missing": chunks["missing"]}
    )
    x, y = ((chunks[f"{side}start"] + chunks[f"{side}stop"]).to_numpy() / 2 for side in ("column_", ""))
    tiles = Tiles(x, y, chunks[ours].to_numpy(), Scale(label, HIGH_IS_GOOD), facts, lone=(width, height))
    return [
        Chart(
            "Quality of each tile",
            Axis("column", (0, width)),
            Axis("row", (height, 0)),
            [tiles],
            width="third",
            caveat=_why_unlike(cell),
        )
    ]


def _chunk_quality(chunks: pd.DataFrame, cell: pd.Series, stored: "View", across: Axis) -> list[Chart]:
    """One chunk would only say, less surely, what the headline does."""
    ours, plain, label = _scores(cell)
    if np.isfinite(chunks[ours]).sum() < 2:
        return []
    x = recordings.placed(stored, chunks[["start", "stop"]].to_numpy().ravel() - 0.5)
    layers = [
        Series(_model(cell).baseline_title, x, chunks[plain].repeat(2), GREY, "dash"),
        Series("reconstruction", x, chunks[ours].repeat(2), VERMILION),
        Series("overall, in all channels", x[[0, -1]], [cell[ours]] * 2, VERMILION, "dot"),
    ]
    return [
        Chart("Quality of each chunk", across, Axis(label), layers, width="full", caveat=_why_unlike(cell))
    ]


def _drawn(visit: Visit, cell: pd.Series, stored: "View", channel: int, part: tuple[int, int]) -> Page:
    """The charts and data of one recovery."""
    if len(stored.shape) == 3:
        chunks = _chunks(visit.run, cell["recovery"], channel, 0, stored.shape[0])
        quality = _tile_quality(chunks, cell, *stored.shape[:2])
        return Page("", [*images.charts(stored, visit.query), *quality], data={"chunks": chunks})
    stretch = recordings.window(visit.query, "samples", *part)
    table = recordings.samples(stored, channel, *stretch)
    whole = recordings.series_chart("Samples", stored, channel, table, stretch, "samples")
    parts: list[Part] = [replace(whole, subject=cell["file"])]
    if near := recordings.close_up(
        table.assign(known=table["known"] if _model(cell).draws_gaps else 1), *stretch
    ):
        parts.append(
            recordings.series_chart(
                "Close-up", stored, channel, recordings.samples(stored, channel, *near), near
            )
        )
    if sound.is_sound(stored):
        heard = sound.excerpt(stored, *stretch, sum(near or stretch) // 2)
        parts += sound.parts(
            stored, channel, heard, heard == stretch, {"run": visit.name, "recovery": cell["recovery"]}
        )
    chunks = _chunks(visit.run, cell["recovery"], channel, *stretch)
    return Page(
        "",
        [*parts, *_chunk_quality(chunks, cell, stored, whole.x)],
        data={"samples": table, "chunks": chunks},
    )


def sound_file(run: Run, query: Query) -> bytes:
    """What the address of a `Player` stands for."""
    from bregflow.experiments.kinds.signal.views import view

    cells = matching(run.cells, {"recovery": query.get("recovery")})
    stored = (
        view(run.ledger, *cells.iloc[0][["file", "recovery"]]) if "recovery" in cells and len(cells) else None
    )
    if stored and sound.is_sound(stored) and query.get("channel", "") in map(str, range(stored.shape[1])):
        start, stop = recordings.window(query, "samples", 0, stored.shape[0])
        with suppress(KeyError):
            return sound.encoded(
                stored, int(query["channel"]), *sound.excerpt(stored, start, stop, start), query["version"]
            )
    raise InputError("this run has no such sound")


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


def _first_filled(stretches: pd.DataFrame, channels: pd.DataFrame, stored: "View") -> str:
    """The channel to open at: one that has gaps and varies, as a station's number does not."""
    filled = (channels["missing"].to_numpy() > 0) & (np.array(stored.case.facts.deviations) > 0)
    return str(stretches["channel"][stretches["number"] == filled.argmax()].iloc[0])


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
    query = {"channel": _first_filled(stretches, channels, stored), **visit.query}
    rows, _, more = narrow(stretches, labels, query, run=visit.name, view="signal", **chosen)
    number, start, stop = (int(rows[key].iloc[0]) for key in ("number", "start", "stop"))
    drawn = _drawn(visit, cell, stored, number, (start, stop))
    parts: list[Part] = [
        *drawn.parts,
        Listing(
            "How each channel was recovered",
            channels.filter(["name", "missing", "approach", "method", "warning"]).loc[
                :, lambda shown: shown.ne("").any()
            ],
        ),
    ]
    data = {**drawn.data, "channels": channels}
    if len(gaps):
        place = ["start", "stop", *(["column_start", "column_stop"] if len(stored.shape) == 3 else [])]
        listed = gaps[["name", *place, "length"]]
        if stored.dates is not None:
            ends = {"from": gaps["start"], "to": gaps["stop"] - 1}
            listed = listed.assign(
                **{name: pd.to_datetime(stored.dates[end], unit="s") for name, end in ends.items()}
            )
        elif stored.sample_rate and stored.sample_rate >= 1:
            listed = listed.assign(**{f"{end} (s)": gaps[end] / stored.sample_rate for end in place})
        parts.append(Listing("Gaps too long to fill with confidence", listed))
        data["gaps"] = gaps
    menus += [menu for menu in more if len(menu.options) > 1]
    return with_notices(Page(_sentence(cell), parts, menus, data), run, cell["file"])


def _curves(cells: pd.DataFrame, measure: str) -> Chart:
    plain, label = _MEASURES[measure]
    varying = [key for key in ("solver", "measurement", "snr_db") if cells[key].nunique() > 1] or ["solver"]
    layers: list[Layer] = []
    for place, (values, rows) in enumerate(cells.sort_values("delta").groupby(varying)):
        words = (f"{text_of(v)} dB" if k == "snr_db" else v for k, v in zip(varying, values, strict=True))
        line = numbered(place, ", ".join(words).replace("inf dB", "no noise"), rows["delta"], rows[measure])
        baseline = _model(rows.iloc[0]).baseline_title
        name = baseline if varying == ["solver"] else f"{line.name}: {baseline}"
        layers += [line, replace(line, name=name, y=rows[plain], line="dot", marker="circle-open")]
    axes = Axis("sampling ratio δ"), Axis(label, log=measure == "prd_percent")
    return Chart(
        f"{label.split()[0]}, against the sampling ratio", *axes, layers, subject=cells["file"].iloc[0]
    )


def curves_page(visit: Visit) -> Page:
    cells, _, menus = visit.menus(visit.run.cells, {"file": "File"})
    gains = (cells["recovered_snr_db"] - cells["baseline_snr_db"]).dropna()
    sentence = verdicts.against_baseline(cells["file"].iloc[0], "interpolation or zero filling", gains)
    charts = [_curves(cells, name) for name in _MEASURES]
    return Page(sentence, charts, menus, {"cells": cells})


def figure(run: Run) -> list[Chart]:
    """Each file's curves if the sampling ratio was swept, and otherwise the first recovery."""
    if is_simulated(run) and run.cells["delta"].nunique() > 1:
        return [_curves(cells, "recovered_snr_db") for _, cells in run.cells.groupby("file")]
    return recovery_page(Visit("", run, {"view": "signal"})).charts
