"""Planning, solving and summarising a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bregflow.experiments.kinds.sweep import Sweep
from bregflow.experiments.kinds.table import aggregates, families, printing
from bregflow.experiments.kinds.table.convergence import Trace
from bregflow.experiments.kinds.table.families import FAMILIES
from bregflow.experiments.kinds.table.spec import METHOD_MEASURES, TableSpec, with_options
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.spec.changes import continuing
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.trials.rows import Redraw
from bregflow.instances.instance import Instance, draw_matrix, scatter
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.summary import Tables, discard_summary

if TYPE_CHECKING:
    import xarray


class TableSweep(Sweep[TableSpec]):
    spec_type = TableSpec
    tables = staticmethod(aggregates.tables)
    # Every block has these columns, whichever families it holds, so that the trials export as one table.
    unmeasured: ClassVar[Row] = {
        name: np.nan for family in FAMILIES.values() if not family.exact for name in family.measures
    }

    def prepare(self, spec: TableSpec, ledger: Ledger) -> None:
        """A new title or published value needs no trial, but must reach the store and its summary."""
        if ledger.specs and ledger.attributes:
            latest = TableSpec.model_validate(ledger.attributes["spec"])
            latest = latest.model_copy(update={"plugin_digests": spec.plugin_digests})
            if continuing(latest, [latest]) != spec:
                discard_summary(ledger)
                ledger.extend(spec.as_json(), [])

    def draw(self, spec: TableSpec, row: Row) -> Instance:
        return families.draw_instance(row)

    def instance(self, spec: TableSpec, row: Row, redraw: Redraw = draw_matrix) -> Instance:
        return families.restore_instance(row)

    def judge(self, spec: TableSpec, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        entry, family = with_options(entry, row["options"]), FAMILIES[row["family"]]
        trace, followed = Trace(instance.x0), spec.history and not is_plugin(entry.method)
        row = row | {"noise_std": families.noise_deviation(instance, row)}
        watched = entry.model_copy(update={"callback": trace}) if followed else entry
        outcome = super().judge(spec, row, instance, watched) | self.unmeasured
        outcome |= dict.fromkeys(family.measures + METHOD_MEASURES * spec.history, np.nan)
        if "x_support" not in outcome:
            return outcome
        if followed:
            outcome |= trace.outcome(with_curve=row["trial"] == 0)
        x = scatter(len(instance.x0), outcome["x_support"], outcome["x_values"])
        return outcome | family.score(instance, x, {"noise_std": row["noise_std"] or None} | entry.options)

    def dataset(self, specs: Sequence[TableSpec], tables: Tables) -> "xarray.Dataset":
        axes = ["size", "solver", "measure"]
        comparison, sizes = tables["comparison"], tables["cells"].drop_duplicates("size").set_index("size")
        dataset: xarray.Dataset = comparison.drop(columns="verdict").set_index(axes).to_xarray()
        dataset = dataset.reindex({name: comparison[name].drop_duplicates().to_numpy(str) for name in axes})
        return dataset.assign_coords({name: ("size", sizes[name].to_numpy()) for name in ("n", "m", "k")})

    def printed(self, spec: TableSpec, tables: Tables) -> Tables:
        return printing.printed(spec.title, tables["comparison"])


KIND = TableSweep()
