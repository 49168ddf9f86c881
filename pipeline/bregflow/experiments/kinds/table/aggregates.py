"""The tables of a run: its cells, the measured values beside the published ones, and convergence curves."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bregflow.experiments.kinds.table import convergence
from bregflow.experiments.kinds.table.families import FAMILIES
from bregflow.experiments.kinds.table.spec import COSTS, METHOD_MEASURES, SIZE, Published, TableSpec
from bregflow.experiments.plugins.calls import ERROR, TIMEOUT
from bregflow.experiments.summary import tally
from bregflow.store.blocks import read_rows
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables

STATISTICS = ("mean", "std", "max")
_PUBLISHED = tuple(f"published_{name}" for name in Published.model_fields)
_COMPARISON = ("size", "solver", "measure", "trials", *STATISTICS, *_PUBLISHED, "ratio", "verdict")

# A mean agrees with a published one that is within this fraction of it, or within this many standard errors.
_FRACTION = 0.15
_STANDARD_ERRORS = 2
# Measures that no chance affects must agree this closely.
_EXACT = 1e-6
# An error is set by where the last step happens to land, and a time by the machine.
_UNJUDGED = ("error", "method_error", "seconds")

_ENSEMBLES = {"matrix": "{}", "signal": "x0={}", "domain": "{}"}

Key = tuple[Any, ...]


def _key(cell: Json) -> Key:
    return tuple(cell[name] for name in SIZE)


def _labels(cells: Sequence[Json]) -> list[str]:
    """A short name for each size: its dimensions, and what else is needed to tell it from the others."""
    varied = {name for name in SIZE if len({cell[name] for cell in cells}) > 1}

    def usual(cell: Json) -> str:
        words = [form.format(cell[name]) for name, form in _ENSEMBLES.items() if name in varied]
        words += [f"{name}={cell[name]}" for name in ("n", "m", "k")]
        if varied & {"noise_by", "noise_level"} and cell["noise_by"] != "none":
            words.append(f"{cell['noise_by']}={cell['noise_level']}".removesuffix(".0"))
        return " ".join(words)

    def rare(cell: Json) -> list[str]:
        changed = {name: cell[name] for name in ("scale", "unit_norm") if name in varied}
        return [
            f"{name}={value!r}" for name, value in (changed | json.loads(cell["options"] or "{}")).items()
        ]

    uses = Counter(map(usual, cells))
    return [" ".join([usual(cell), *(rare(cell) if uses[usual(cell)] > 1 else [])]) for cell in cells]


def _verdict(measure: str, values: pd.Series, published: Published, exact: bool) -> str:
    mean, checks = values.mean(), []
    if published.below is not None:
        checks.append(mean < published.below)
    if published.above is not None:
        checks.append(mean > published.above)
    if published.mean is not None and measure not in _UNJUDGED:
        spread = _STANDARD_ERRORS * values.sem() if len(values) > 1 else 0.0
        allowed = _EXACT if exact else max(_FRACTION * abs(published.mean), spread)
        checks.append(abs(mean - published.mean) <= allowed)
    return "" if not checks else "agrees" if all(checks) else "differs"


def _compare(trials: pd.DataFrame, published: dict[str, Published]) -> Iterator[Json]:
    """One solver on one size. A trial that raised an error is a failure, and has no other measure."""
    family, answered = trials["family"].iloc[0], trials[~trials["status"].isin([ERROR, TIMEOUT])]
    own = FAMILIES[family].measures
    for measure in ("success", *COSTS, *METHOD_MEASURES, *own):
        if measure not in trials:
            continue
        values = (trials if measure == "success" else answered)[measure].astype(float).dropna()
        source = published.get(measure, Published())
        row = {"measure": measure, "trials": len(values), **values.agg(list(STATISTICS))}
        row |= {f"published_{name}": np.nan if value is None else value for name, value in source}
        row["ratio"] = row["mean"] / source.mean if source.mean else np.nan
        yield row | {"verdict": _verdict(measure, values, source, measure in own and FAMILIES[family].exact)}


def _curves(ledger: Ledger, labels: dict[Key, str]) -> pd.DataFrame:
    """Version 0.1.0 recorded no seconds."""
    curves = [
        pd.DataFrame(
            {"size": labels[_key(row)], "solver": row["solver"]}
            | {
                name: row.get(vector, np.nan)
                for name, vector in zip(convergence.CURVE, convergence.VECTORS, strict=True)
            }
        )
        for written in ledger.whole.values()
        if convergence.VECTORS[0] in written.vectors
        for row in read_rows(ledger.store, written, convergence.VECTORS)
    ]
    if not curves:
        return pd.DataFrame(columns=["size", "solver", *convergence.CURVE])
    return pd.concat(curves, ignore_index=True).astype({"iteration": int, "products": int})


def tables(spec: TableSpec, ledger: Ledger) -> Tables:
    """All three, in the order of the spec. Sizes and solvers that only earlier specs had come last."""
    published = {_key(spec.cell(size)): size.published for size in spec.size}
    segments = [part for planned in ledger.planned.values() for part in planned.block.task["segments"]]
    every = [*map(spec.cell, spec.size), *(part["cell"] for part in segments)]
    sizes = {_key(cell): cell for cell in every}
    labels = dict(zip(sizes, _labels(list(sizes.values())), strict=True))
    solvers = [
        *(entry.label for entry in spec.solver),
        *(name for part in segments for name in part["solvers"]),
    ]
    ranks = {
        column: {name: place for place, name in enumerate(dict.fromkeys(names))}
        for column, names in (("size", labels.values()), ("solver", solvers))
    }

    def in_order(table: pd.DataFrame) -> pd.DataFrame:
        ordered = table.sort_values(
            list(ranks), key=lambda column: column.map(ranks[column.name]), kind="stable"
        )
        return ordered.reset_index(drop=True)

    frames = list(ledger.frames())
    rows = [
        {"size": labels[key[1:]], "solver": key[0], **row}
        for key, trials in (pd.concat(frames).groupby(list(spec.cell_keys)) if frames else ())
        for row in _compare(trials, published.get(key[1:], {}).get(key[0], {}))
    ]
    comparison = pd.DataFrame(rows, columns=_COMPARISON)
    cells = tally.cells_table(ledger, spec.cell_keys)
    cells.insert(0, "size", [labels[_key(cell)] for cell in cells.to_dict("records")])
    cells = cells.set_index(["size", "solver"])
    for measure in COSTS:
        found = comparison[comparison["measure"] == measure].set_index(["size", "solver"])
        cells = cells.assign(**{f"{measure}_{name}": found[name] for name in STATISTICS})
    return {
        "cells": in_order(cells.reset_index()),
        "comparison": in_order(comparison),
        "convergence": in_order(_curves(ledger, labels)),
    }
