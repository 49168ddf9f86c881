"""A stored series as charts, thinned to what a screen can show."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.dashboard.charts import BLUE, GREY, VERMILION, Axis, Boxes, Chart, Layer, Series
from bregflow.dashboard.pages import Query
from bregflow.errors import InputError

if TYPE_CHECKING:
    from bregflow.experiments.kinds.signal.views import View

# About one for each pixel across a wide chart. Each gives its lowest and highest sample.
_BUCKETS = 1500
# Values read at a time, which bounds the memory however long the recording is.
_SLICE_VALUES = 2**20
# Up to this many samples, each has its own marker.
_CLOSE_UP = 240
# Hatching more gaps than this, as when samples are dropped at random, would hide the signal. Then only
# those are hatched that are so many times the median.
_MOST_GAPS, _OUTSTANDING = 30, 10


def window(query: Query, key: str, start: int, stop: int) -> tuple[int, int]:
    """The part of `start` to `stop` that the query zooms to, written `FIRST_END`."""
    if key not in query:
        return start, stop
    try:
        first, end = map(int, query[key].split("_"))
    except ValueError:
        raise InputError(f"{key} is two whole numbers such as 100_200, not {query[key]!r}") from None
    first = min(max(first, start), stop - 1)
    return first, min(max(end, first + 2), stop)


def slices(view: "View", start: int, stop: int, step: int) -> Iterator[tuple[int, Array, Array, Array]]:
    """The first row, the input, the mask and the output of pieces that are whole numbers of steps."""
    length = step * max(1, _SLICE_VALUES // (step * math.prod(view.shape[1:])))
    for first in range(start, stop, length):
        given, known, output = (
            s.read(first, min(first + length, stop)) for s in (view.input, view.mask, view.output)
        )
        yield first, given, known, output


def samples(view: "View", channel: int, start: int, stop: int) -> pd.DataFrame:
    """Every sample of a short stretch. Of a long one, each bucket's extremes, so that no peak is lost."""
    step = 1 if stop - start <= 2 * _BUCKETS else math.ceil((stop - start) / _BUCKETS)
    pieces = []
    for first, *arrays in slices(view, start, stop, step):
        given, known, output = (values[:, channel] for values in arrays)
        edges = np.arange(0, len(given), step)
        piece: dict[str, Array] = {"sample": first + edges}
        if step == 1:
            piece |= {"input": given, "known": known, "output": output}
        else:
            piece["known"] = np.add.reduceat(known, edges, dtype=int) / np.diff(edges, append=len(known))
            for name, values in (("input", given), ("output", output)):
                piece[f"{name}_min"], piece[f"{name}_max"] = (
                    f.reduceat(values, edges) for f in (np.fmin, np.fmax)
                )
        pieces.append(pd.DataFrame(piece))
    table = pd.concat(pieces, ignore_index=True)
    if view.dates is not None:
        table.insert(1, "date", pd.to_datetime(view.dates[table["sample"]], unit="s").round("ms"))
    return table


def _gaps(table: pd.DataFrame, stop: int) -> Array:
    """The first sample and the end of each run of rows in which nothing is known."""
    changes = np.flatnonzero(np.diff(table["known"].to_numpy(float) == 0, prepend=False, append=False))
    return np.asarray(np.append(table["sample"], stop)[changes].reshape(-1, 2))


def close_up(table: pd.DataFrame, start: int, stop: int) -> tuple[int, int] | None:
    """A stretch in which single samples show: around the widest gap in sight, or else the highest peak."""
    if stop - start <= 2 * _CLOSE_UP:
        return None
    gaps = _gaps(table, stop)
    if len(gaps):
        first, end = gaps[np.argmax(gaps[:, 1] - gaps[:, 0])]
    else:
        first = end = table["sample"][table.filter(like="output").abs().max(axis=1).fillna(0).idxmax()]
    reach = max(_CLOSE_UP // 2, end - first)
    return int(max(start, (first + end) // 2 - reach)), int(min(stop, (first + end) // 2 + reach))


def placed(view: "View", numbers: Array) -> Array:
    """Where samples lie on `time_axis`. A fraction lies between two, or just beyond an end."""
    if view.dates is None or len(view.dates) < 2:
        return numbers / view.sample_rate if view.sample_rate and view.sample_rate >= 1 else numbers
    before = np.clip(numbers, 0, len(view.dates) - 2).astype(int)
    return np.asarray(view.dates[before] + (numbers - before) * (view.dates[before + 1] - view.dates[before]))


def time_axis(view: "View", start: int, stop: int, key: str = "") -> Axis:
    """A zoom takes the samples as evenly spaced, which months and working days nearly are."""
    first, end = placed(view, np.array([start, stop]) - 0.5).tolist()
    unit, dates = (end - first) / (stop - start), view.dates is not None and len(view.dates) > 1
    label = "date" if dates else "time (s)" if view.sample_rate and view.sample_rate >= 1 else "sample"
    ends = min(first, end), max(first, end)
    return Axis(label, ends, dates=dates, window=key, unit=unit, origin=first - (start - 0.5) * unit)


def _traces(table: pd.DataFrame, x: Array, has_gaps: bool) -> list[Layer]:
    if "input" not in table:
        given, output = (
            table[[f"{name}_min", f"{name}_max"]].to_numpy().ravel() for name in ("input", "output")
        )
        twice = np.repeat(x, 2)
        return [
            Series("reconstruction", twice, output, VERMILION, thin=True),
            Series("input", twice, given, BLUE, thin=True),
        ]
    output = Series("reconstruction", x, table["output"], VERMILION, thin=len(table) > 2 * _CLOSE_UP)
    if not has_gaps:
        return [Series("input", x, table["input"], BLUE, thin=True), output]
    layers: list[Layer] = [
        output,
        Series("known samples", x, table["input"].where(table["known"]), BLUE, "", "circle", thin=True),
    ]
    if (truth := table["input"].mask(table["known"])).notna().any():
        layers.insert(1, Series("dropped samples", x, truth, GREY, "", "circle-open", thin=True))
    return layers


def series_chart(
    title: str, view: "View", channel: int, table: pd.DataFrame, stretch: tuple[int, int], key: str = ""
) -> Chart:
    """Of a table of `samples`. Where the mask marks coefficients of a transform, no gaps are drawn."""
    across, stop = time_axis(view, *stretch, key), stretch[1]
    name, has_gaps = view.channels[channel], view.case.model.draws_gaps
    values = table.filter(regex="^(in|out)put").to_numpy()
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    margin = 0.05 * ((high - low) or abs(high) or 1.0)
    gaps = _gaps(table, stop) if has_gaps else np.empty((0, 2))
    name_of_gaps, lengths = "gaps", gaps[:, 1] - gaps[:, 0]
    if len(gaps) > _MOST_GAPS:
        longest = np.argsort(-lengths, kind="stable")[:_MOST_GAPS]
        name_of_gaps, gaps = (
            "the longest gaps",
            gaps[longest[lengths[longest] > _OUTSTANDING * np.median(lengths)]],
        )
    heights = np.tile([low - margin, high + margin], (len(gaps), 1))
    layers = [
        Boxes(name_of_gaps, np.hstack([placed(view, gaps - 0.5), heights])),
        *_traces(table, placed(view, table["sample"].to_numpy()), has_gaps),
    ]
    note = "Drag to zoom, and double-click to go back." if across.window else ""
    caveat = ""
    if "input" not in table:
        step = table["sample"].iloc[1] - table["sample"].iloc[0]
        caveat = f"Thinned to the lowest and highest of every {step:,} samples."
    return Chart(
        title,
        across,
        Axis(f"channel {name}" if name.isdecimal() else name, (low - margin, high + margin)),
        layers,
        note,
        "full",
        caveat=caveat,
    )
