"""A chunk's row, and the tables that the rows add up to."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bregflow.experiments.kinds.signal.case import Case, case_id, read_plans
from bregflow.signals.chunking.stitching import ChunkResult
from bregflow.signals.evidence.scores import Score, decibels
from bregflow.signals.models import MODELS
from bregflow.signals.report import doubts, interpolation_wins
from bregflow.signals.selection.planning import Plan
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables

AXES = ("file", "solver", "measurement", "snr_db", "delta")
_DESCRIBED = (*AXES, "recovery")
_BASELINES = dict.fromkeys(
    name for model in MODELS.values() for names in model.baselines.values() for name in names
)
MEASURES = (
    *("recovered_snr_db", "prd_percent", "psnr_db", "missing_snr_db", "estimated_snr_db"),
    *("baseline_snr_db", "baseline_prd_percent", "baseline_psnr_db", "baseline_missing_snr_db"),
    "baseline_estimated_snr_db",
)
_PLACE = ("start", "stop", "column_start", "column_stop")


def _place(bounds: Iterable[tuple[int, int]]) -> Row:
    """A series has no columns, and gets 0 for them."""
    return dict.fromkeys(_PLACE, 0) | dict(
        zip(_PLACE, (end for pair in bounds for end in pair), strict=False)
    )


def _sums(name: str, score: Score) -> Row:
    sums = {"count": score.count, "signal": score.signal, "error": score.error}
    sums |= {method: score.plain.get(method, 0.0) for method in _BASELINES}
    return {f"sum_{name}_{key}": value for key, value in sums.items()}


def _score(name: str, sums: Mapping[str, float], case: Case) -> Score:
    count, signal, error = (sums[f"sum_{name}_{key}"] for key in ("count", "signal", "error"))
    methods = case.model.baselines[len(case.facts.shape) - 1]
    return Score(int(count), signal, error, {method: sums[f"sum_{name}_{method}"] for method in methods})


def _measures(on_all: Score, on_missing: Score, held_out: Score, peak: float) -> Row:
    """NaN where there was no truth, or no held-out sample, to measure against."""
    row: Row = dict.fromkeys(MEASURES, np.nan)
    if on_all.count:
        for prefix, score in (("", on_all), ("baseline_", on_all.of_baseline)):
            row[f"{prefix or 'recovered_'}snr_db"] = score.snr_db
            row[f"{prefix}prd_percent"] = 100 * 10 ** (-score.snr_db / 20)
            row[f"{prefix}psnr_db"] = decibels(peak**2 * score.count, score.error)
    for name, score in (("missing", on_missing), ("estimated", held_out)):
        if score.count:
            row[f"{name}_snr_db"], row[f"baseline_{name}_snr_db"] = score.snr_db, score.of_baseline.snr_db
    return row


def chunk_row(case: Case, chunk: ChunkResult) -> Row:
    return {
        **case.described(),
        "channel": chunk.channel,
        **_place((side.start, side.stop) for side in chunk.core),
        "missing": chunk.missing,
        "seconds": chunk.seconds,
        **_measures(chunk.on_all, chunk.on_missing, chunk.held_out, case.facts.peak),
        **_sums("all", chunk.on_all),
        **_sums("missing", chunk.on_missing),
    }


def channel_sums(frame: pd.DataFrame) -> list[Json]:
    """A block's rows, added up by channel."""
    if frame.empty:
        return []
    added = frame.groupby("channel")[["seconds", *(name for name in frame if name.startswith("sum_"))]].sum()
    records: list[Json] = added.to_dict("records")
    return records


def tables(cases: Iterable[Case], ledger: Ledger) -> Tables:
    """Of the recoveries that are whole: a curve must not have a point that covers part of its signal."""
    partials = defaultdict(list)
    for identity, planned in ledger.planned.items():
        if planned.block.rows:
            written = ledger.whole.get(identity)
            partials[case_id(planned.block.task["case"])].append(written and written.partial)
    rows: dict[str, list[Row]] = {"cells": [], "channels": [], "gaps": []}
    for case in cases:
        blocks = partials[case_id(case.keys)]
        if blocks and all(blocks) and (plans := read_plans(ledger.store, case.keys)):
            sums = [pd.DataFrame(parts).sum() for parts in zip(*blocks, strict=True)]
            rows["cells"].append(case.described() | _quality(case, plans, sum(sums[1:], sums[0])))
            for channel, plan in enumerate(plans):
                head = case.described() | {"channel": channel, "name": case.facts.channels[channel]}
                rows["channels"].append(head | _quality(case, [plan], sums[channel]) | _choice(plan))
                for gap in plan.long_gaps:
                    rows["gaps"].append(
                        head | _place(zip(gap.start, gap.stop, strict=True)) | {"length": gap.length}
                    )
    empty = {
        "cells": [*_DESCRIBED, *MEASURES, "missing", "long_gaps", "interpolation_wins", "seconds"],
        "channels": [*_DESCRIBED, "channel", "name", *MEASURES, "method"],
        "gaps": [*_DESCRIBED, "channel", "name", *_PLACE, "length"],
    }
    return {name: pd.DataFrame(found, columns=None if found else empty[name]) for name, found in rows.items()}


def remarks(channels: pd.DataFrame, simulated: bool) -> Tables:
    """By heading, the channels that need a second look. Older tables have no warnings."""
    if simulated or "warning" not in channels:
        return {}
    unfilled = channels["method"].eq("none") & channels["missing"].gt(0)
    advice = 'if they are neighbouring traces or rows, set layout = "image" in [read]'
    return {
        f"Channels left unfilled, having no known sample; {advice}": channels.loc[unfilled, ["file", "name"]],
        "Estimates in doubt": channels.loc[channels["warning"].ne(""), ["file", "name", "warning"]],
    }


def _quality(case: Case, plans: list[Plan], sums: Mapping[str, float]) -> Row:
    on_all, held_out = _score("all", sums, case), sum((plan.held_out for plan in plans), Score())
    return _measures(on_all, _score("missing", sums, case), held_out, case.facts.peak) | {
        "missing": sum(plan.missing for plan in plans),
        "long_gaps": sum(len(plan.long_gaps) for plan in plans),
        "interpolation_wins": interpolation_wins(on_all, held_out),
        "seconds": sums["seconds"],
    }


def _choice(plan: Plan) -> Row:
    lower, upper = plan.snr_interval or (np.nan, np.nan)
    return {
        "estimated_lower": lower,
        "estimated_upper": upper,
        "method": plan.method,
        "approach": plan.approach,
        "warning": " ".join(doubts(plan)),
        "noise_std": plan.noise,
        "longest_fillable": plan.fillable,
    }
