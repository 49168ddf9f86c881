"""`search = "nested"`: one matrix and one ordered support for each trial, searched for its critical k."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.experiments.plugins import bridge
from bregflow.experiments.plugins.calls import ERROR, TIMEOUT
from bregflow.experiments.plugins.host import CallFailed
from bregflow.experiments.search.grid import Grid, Steps
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.summary import tally, transitions
from bregflow.experiments.trials import proof, rows
from bregflow.instances.instance import Instance, measure
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import Structure, structure_of
from bregflow.stats.logistic import Crossing, Transition
from bregflow.stats.survival import nested_transition
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables
from bregflow.theory import critical_rho


@lru_cache(maxsize=1024)
def _expected_k(structure: Structure, n: int, m: int, domain: str) -> int:
    return structure.k(critical_rho(m / n, structure.theory(domain) or domain), m)


def bisect(outcome_at: Callable[[int], Row], top: int, guess: int, step: int = 1) -> Row:
    """A solver's last success and first failure among k = step, 2·step, …, top, if success is monotone.

    The row has the solution at the first, the status at the second, and the cost of the whole search. A
    solver that gives no answer ends the search, and leaves a gap between the two.
    """
    top, j = top // step, min(guess, top) // step
    low, high, stride = 0, top + 1, max(1, math.isqrt(top) // 2)
    tried: dict[int, Row] = {}
    while high - low > 1:
        tried[j] = outcome = outcome_at(j * step)
        if outcome["status"] in (ERROR, TIMEOUT):
            break
        low, high = (j, high) if outcome["success"] else (low, j)
        j = min(low + stride, top) if high > top else max(high - stride, 1) if low == 0 else (low + high) // 2
        stride *= 2
    last = outcome if high - low > 1 else tried.get(high, outcome)
    row = tried.get(low, rows.unanswered("")) | {"status": last["status"], "message": last["message"]}
    costs = {name: sum(each[name] for each in tried.values()) for name in tally.COSTS}
    return row | costs | {"k": low * step, "k_failed": high * step}


def _search(steps: Steps, spec: Any, row: Row, entry: SolverEntry, A: Any, checksum: int) -> Row:
    m, structure = row["m"], structure_of(row)
    top, guess = structure.k(1, m), _expected_k(structure, row["n"], m, row["domain"])
    order, values = bridge.draw_signal(spec, Recipe.of(row | {"k": top}))

    def instance_at(k: int) -> Instance:
        if structure.is_sparse or not k:
            return measure(A, checksum, order[:k], values[:k])
        return measure(A, checksum, *bridge.draw_signal(spec, Recipe.of(row | {"k": k})))

    def outcome_at(k: int) -> Row:
        return steps.judge(spec, row | {"k": k}, instance_at(k), entry)

    if spec.judge != "proof":
        outcome = bisect(outcome_at, top, guess, structure.step)
    elif proof.is_plain(row):
        outcome = proof.critical(row, A, order, values, guess, spec.store_certificates)
    else:
        outcome = proof.critical_blocks(row, A, lambda k: instance_at(k).x0, guess, spec.store_certificates)
    k, end = outcome["k"], outcome["k_failed"]
    outcome["rho"] = structure.rho(k, m)
    if structure.is_sparse:
        outcome |= {"next_support": order[k:end], "next_values": values[k:end]}
    elif spec.judge == "proof" and end <= top:
        (added,) = (change := instance_at(end).x0 - instance_at(k).x0).nonzero()
        outcome |= {"next_support": added, "next_values": change[added]}
    return outcome | rows.inputs(instance_at(k), spec.store_matrices)


def _curve(ks: Array, sums: pd.DataFrame) -> dict[str, Any]:
    """The sums at each of `ks`, from those at each critical k."""

    def from_k_on(first: pd.Series, counts: pd.Series) -> Array:
        return np.cumsum(np.bincount(np.searchsorted(ks, first), counts, len(ks) + 1))[:-1]

    after, failed = sums["k"] + 1, sums["k_failed"]
    curve = {name: sums[name].sum() for name in tally.SUMS}
    for name in ("errors", "undecided"):
        curve[name] = from_k_on(after, sums[name]) - from_k_on(failed, sums[name])
    return curve | {
        "k": ks,
        "successes": curve["trials"] - from_k_on(after, sums["trials"]),
        "failures": from_k_on(failed, sums["trials"] - sums["unfinished"]),
        "unfinished": from_k_on(failed, sums["unfinished"]),
    }


class Nested(Grid):
    """A cell is a column at its largest k. A row has the instance at its critical k, and the next entries."""

    cost = 4.0

    def trial(self, steps: Steps, spec: Any, row: Row, entries: Sequence[SolverEntry]) -> list[Row]:
        try:
            matrix = bridge.draw_matrix(spec, Recipe.of(row))
            return [_search(steps, spec, row, entry, *matrix) for entry in entries]
        except CallFailed as error:
            unknown = {"k": 0, "rho": 0.0, "k_failed": row["k"] + structure_of(row).step}
            return [rows.undrawn(error) | unknown] * len(entries)

    def replay(self, steps: Steps, spec: Any, row: Row, instance: Instance) -> Row:
        return _search(steps, spec, row, spec.entry(row["solver"]), instance.A, instance.checksum)

    def partial(self, frame: pd.DataFrame, keys: Sequence[str]) -> Json:
        """Counts by critical k. An instance's outcome is that of the k's beyond it."""
        return tally.tally(frame.assign(success=False, error=np.nan), (*keys, "k_failed"))

    def curves(self, spec: Any, ledger: Ledger) -> Tables:
        """`cells` has every k, and each instance counts once at each."""
        column = [name for name in spec.cell_keys if name != "k"]
        summed = tally.summed(ledger, (*spec.cell_keys, "k_failed"))
        curves, fits = [], []
        for values, sums in summed.groupby(column):
            place = dict(zip(column, values, strict=True))
            structure = structure_of(place)
            top = structure.k(1, place["m"])
            curve = _curve(np.arange(structure.step, top + 1, structure.step), sums)
            curves.append(pd.DataFrame(place | curve))
            fit = nested_transition(curve["successes"], tally.unknown(curve), curve["trials"])
            fit = _in_rho(fit, structure, top, place["m"])
            fits.append(transitions.row(place, fit, curve["trials"], sums["failures"].sum()))
        cells = tally.described(pd.concat(curves, ignore_index=True) if curves else summed, spec.cell_keys)
        if spec.problem.along_m:  # The cells of one k have independent instances.
            asked = {k for each in ledger.specs for k in each["problem"]["k"]}
            return {"cells": cells, "transition": transitions.fitted(spec, cells[cells["k"].isin(asked)])}
        return {"cells": cells, "transition": transitions.table(fits, column)}


def _in_rho(fit: Transition, structure: Structure, top: int, m: int) -> Transition:
    """From a fit in k/top."""
    crossings = {
        level: Crossing(*structure.rho(np.multiply(top, k), m)) for level, k in fit.crossings.items()
    }
    middle = top * fit.crossings[0.5].estimate
    slope = top * (structure.rho(middle + 0.5, m) - structure.rho(middle - 0.5, m))
    return Transition(crossings, fit.note, Crossing(*np.multiply(slope, fit.width)))
