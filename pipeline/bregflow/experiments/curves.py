"""The base of the kinds that trace curves of success over δ and ρ: searches, plug-ins and comparisons."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from bregflow.errors import InputError
from bregflow.experiments import adaptive, comparison, grid, segments, tally, transitions, trial
from bregflow.experiments.curve_spec import CurveSpec
from bregflow.experiments.plugins import bridge
from bregflow.experiments.plugins.host import CallFailed
from bregflow.experiments.plugins.hosted import Hosted, failed
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.sweep_spec import SolverEntry
from bregflow.instances.instance import Instance, draw_matrix, scatter
from bregflow.instances.recipe import Recipe
from bregflow.store.blocks import Block, Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables

if TYPE_CHECKING:
    import xarray

CurveT = TypeVar("CurveT", bound=CurveSpec)


def _redraw_built_in(recipe: Recipe) -> tuple[Any, int]:
    if is_plugin(recipe.matrix):
        raise InputError(
            f"this matrix comes from {recipe.matrix}, and reading a store runs no plug-in; run with "
            "store_matrices = true to keep it"
        )
    return draw_matrix(recipe)


class Curves(Hosted[CurveT]):
    """A subclass says what success is, and may add axes to the spec's `problem` and to `keys`."""

    # The heading of the printed transition.
    title: str

    def cells(self, spec: CurveT) -> Iterator[Json]:
        """Those of the grid, or one that stands for each column of a search."""
        if spec.search == "grid":
            return (cell for _, cell in spec.problem.points())
        return iter(spec.problem.columns())

    def cost(self, spec: CurveT) -> float:
        """The work of a trial, in solves."""
        return 1.0

    def plan(self, spec: CurveT, ledger: Ledger) -> Sequence[Block]:
        searching = spec.search == "adaptive"
        wanted = adaptive.round_of(spec, ledger, self.keys) if searching else self.missing(spec, ledger)
        return segments.pack(wanted, self.cost(spec), spec.store_matrices)

    def expected_rows(self, spec: CurveT, first_round: int) -> int:
        return adaptive.expected_rows(spec, first_round) if spec.search == "adaptive" else first_round

    def outcomes(self, spec: CurveT, row: Row, entries: Sequence[SolverEntry]) -> list[Row]:
        try:
            return super().outcomes(spec, row, entries)
        except CallFailed as error:
            return [self.undrawn(row, error)] * len(entries)

    def undrawn(self, row: Row, error: CallFailed) -> Row:
        """The outcome of a trial whose ensemble, a plug-in, gave no instance."""
        return failed(error) | {"checksum": 0}

    def draw(self, spec: CurveT, row: Row) -> Instance:
        recipe = Recipe.of(row)
        A, checksum = bridge.draw_matrix(spec, recipe)
        x0 = scatter(recipe.n, *bridge.draw_signal(spec, recipe))
        return Instance(A, A @ x0, x0, checksum)

    def instance(self, spec: CurveT, row: Row) -> Instance:
        return trial.restore(row, _redraw_built_in)

    def run_again(self, spec: CurveT, row: Row) -> Row:
        instance = trial.restore(row, partial(bridge.draw_matrix, spec))
        return row | self.judge_again(spec, row, instance, spec.entry(row["solver"]))

    def judge_again(self, spec: CurveT, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        return self.judge(spec, row, instance, entry)

    def curves(self, spec: CurveT, ledger: Ledger) -> Tables:
        """`cells` and `transition`."""
        cells = tally.cells_table(ledger, self.keys)
        return {"cells": cells, "transition": transitions.fitted(spec, cells, self.keys)}

    def tables(self, spec: CurveT, ledger: Ledger) -> Tables:
        tables, specs = self.curves(spec, ledger), ledger.specs or [spec.as_json()]
        labels = list(dict.fromkeys(entry["label"] for each in specs for entry in each["solver"]))
        if len(labels) > 1:
            tables |= comparison.tables(ledger, self.keys, labels, spec.search == "nested")
        if len({n for each in specs for n in each["problem"]["n"]}) > 1:
            tables["scaling"] = transitions.scaling(specs, tables["transition"], self.keys)
        return tables

    def dataset(self, specs: Sequence[CurveT], tables: Tables) -> "xarray.Dataset":
        problems, cells = [spec.problem for spec in specs], tables["cells"]
        if specs[0].search == "adaptive":
            problems = [each.model_copy(update={"rho": cells["rho"].unique().tolist()}) for each in problems]
        curves = grid.on_axes(problems, tables["transition"]).drop_vars(["m", "trials"])
        curves = curves.rename(lower="rho50_lower", upper="rho50_upper")
        return grid.on_axes(problems, cells).merge(curves, join="exact", compat="equals")

    def varied(self, table: pd.DataFrame) -> list[str]:
        """The columns that tell a table's curves apart."""
        names = (name for name in self.keys if name in table and name not in ("m", "k"))
        return [name for name in names if table[name].nunique() > 1 or name == "snr_db"]

    def printed(self, spec: CurveT, tables: Tables) -> Tables:
        curves = tables["transition"]
        curves = curves.assign(difference=curves["rho50"] - curves["theory"])
        shown = [*self.varied(curves), "delta", "rho50", "lower", "upper", "theory"]
        shown += ["minimax" if "minimax" in curves else "difference"]
        shown += ["trials"] * (spec.search == "adaptive")
        shown += [name for name in ("unresolved", "note") if np.any(curves[name].astype(bool))]
        printed = {f"{self.title} (rho = k/m, with its 95% interval)": curves[shown]}
        if (scaling := tables.get("scaling")) is not None:
            shown = [name for name in self.varied(scaling) if name != "n"]
            shown += ["delta", "n", "offset", "width", "offset_exponent", "width_exponent"]
            printed["How the offset from theory and the width shrink, as n to a power"] = scaling[shown]
        if "fastest" in tables:
            printed["Solvers (export `paired` and `fastest` for each cell)"] = comparison.printed(tables)
        return printed
