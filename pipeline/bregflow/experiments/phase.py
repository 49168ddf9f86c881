"""`kind = "phase"`: the probability of exact recovery over the plane of δ = m/n and ρ = k/m."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
import pandas as pd

from bregflow.experiments import grid, tally
from bregflow.experiments.sweep import Sweep
from bregflow.experiments.sweep_spec import Problem, SweepSpec
from bregflow.experiments.validation import one_of
from bregflow.stats.logistic import fit_transition
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables
from bregflow.theory import critical_rho

if TYPE_CHECKING:
    import xarray

# What tells one transition curve from another.
CURVE = ("solver", "matrix", "signal", "domain", "n")
# The columns of the ρ at which success has each probability, and of its interval.
_CROSSINGS = {
    0.5: ("rho50", "lower", "upper"),
    0.1: ("rho10", "rho10_lower", "rho10_upper"),
    0.9: ("rho90", "rho90_lower", "rho90_upper"),
}


class PhaseSpec(SweepSpec):
    kind: str = "phase"
    judge: Annotated[str, one_of(["solver"])] = "solver"
    search: Annotated[str, one_of(["grid"])] = "grid"
    problem: Problem


def transition_table(cells: pd.DataFrame) -> pd.DataFrame:
    """A fit for each column of cells. `unresolved` counts the trials that it had to take as failures."""
    keys = [*CURVE, "m", "delta"]
    rows = []
    for values, column in cells.groupby(keys):
        row = dict(zip(keys, values, strict=True))
        fit = fit_transition(column["rho"], column["successes"], column["trials"], tuple(_CROSSINGS))
        for probability, names in _CROSSINGS.items():
            crossing = fit.crossings[probability]
            row |= zip(names, (crossing.estimate, crossing.lower, crossing.upper), strict=True)
        row["theory"] = critical_rho(row["delta"], row["domain"])
        row["trials"] = column["trials"].sum()
        row["unresolved"] = row["trials"] - column["successes"].sum() - column["failures"].sum()
        rows.append(
            row | {"note": fit.note if row["unresolved"] < row["trials"] else "no trial was resolved"}
        )
    fits = (*_CROSSINGS[0.5], "theory", *_CROSSINGS[0.1], *_CROSSINGS[0.9])
    return pd.DataFrame(rows, columns=[*keys, *fits, "trials", "unresolved", "note"])


class Phase(Sweep[PhaseSpec]):
    spec_type = PhaseSpec

    def cells(self, spec: PhaseSpec) -> Iterator[Json]:
        return (cell for _, cell in spec.problem.points())

    def tables(self, spec: PhaseSpec, ledger: Ledger) -> Tables:
        cells = tally.cells_table(ledger, self.keys)
        return {"cells": cells, "transition": transition_table(cells)}

    def dataset(self, specs: Sequence[PhaseSpec], tables: Tables) -> "xarray.Dataset":
        problems = [spec.problem for spec in specs]
        curves = grid.on_axes(problems, tables["transition"]).drop_vars(["m", "trials"])
        curves = curves.rename(lower="rho50_lower", upper="rho50_upper")
        return grid.on_axes(problems, tables["cells"]).merge(curves, join="exact", compat="equals")

    def printed(self, spec: PhaseSpec, tables: Tables) -> Tables:
        curves = tables["transition"]
        shown = [name for name in CURVE if curves[name].nunique() > 1]
        shown += ["delta", "rho50", "lower", "upper", "theory", "difference"]
        shown += [name for name in ("unresolved", "note") if np.any(curves[name].astype(bool))]
        table = curves.assign(difference=curves["rho50"] - curves["theory"])[shown]
        return {"Where half the trials succeed (rho = k/m, with its 95% interval)": table}


KIND = Phase()
