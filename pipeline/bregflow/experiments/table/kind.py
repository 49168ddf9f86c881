"""Planning, solving and summarising a table."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bregflow.experiments import segments
from bregflow.experiments.plugins.hosted import Hosted
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.sweep_spec import SolverEntry
from bregflow.experiments.table import aggregates, families, printing
from bregflow.experiments.table.convergence import Trace
from bregflow.experiments.table.families import FAMILIES
from bregflow.experiments.table.spec import METHOD_MEASURES, TableSpec, with_options
from bregflow.experiments.trial import ERROR, TIMEOUT, solve_and_score
from bregflow.instances.instance import Instance, scatter
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables, discard_summary

if TYPE_CHECKING:
    import xarray

# Every block has these columns, whichever families it holds, so that the trials export as one table.
_MEASURES = dict.fromkeys(
    (name for family in FAMILIES.values() if not family.exact for name in family.measures), np.nan
)


class Table(Hosted[TableSpec]):
    spec_type = TableSpec
    keys = aggregates.KEYS

    def cells(self, spec: TableSpec) -> Iterator[Json]:
        return (cell for _, cell in spec.cells())

    def prepare(self, spec: TableSpec, ledger: Ledger) -> None:
        """A new title or published value needs no trial, but must reach the store and its summary."""
        if ledger.specs and ledger.attributes:
            latest = TableSpec.model_validate(ledger.attributes["spec"])
            if latest.following([latest]).model_copy(update={"plugin_digests": spec.plugin_digests}) != spec:
                discard_summary(ledger)
                ledger.extend(spec.as_json(), [])

    def missing(self, spec: TableSpec, ledger: Ledger) -> Iterator[Json]:
        wanted = (({"seed": spec.seed, **cell}, size.trials or spec.trials) for size, cell in spec.cells())
        return segments.missing(wanted, [entry.label for entry in spec.solver], ledger)

    def draw(self, spec: TableSpec, row: Row) -> Instance:
        return families.draw_instance(row)

    def instance(self, spec: TableSpec, row: Row) -> Instance:
        return families.restore_instance(row)

    def judge(self, spec: TableSpec, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        entry = with_options(entry, row["options"])
        deviation = families.noise_deviation(instance, row)
        trace, followed = Trace(instance.x0), spec.history and not is_plugin(entry.method)
        if is_plugin(entry.method):
            outcome = super().judge(spec, row | {"noise_std": deviation}, instance, entry)
        else:
            if deviation and "noise_std" not in entry.options:
                entry = entry.model_copy(update={"noise_std": deviation})
            watched = entry.model_copy(update={"callback": trace}) if followed else entry
            outcome = solve_and_score(instance, row["domain"], watched, spec.success_error)
        family = FAMILIES[row["family"]]
        outcome |= _MEASURES | dict.fromkeys(family.measures + METHOD_MEASURES * spec.history, np.nan)
        if outcome["status"] in (ERROR, TIMEOUT):
            return outcome
        if followed:
            outcome |= trace.outcome(with_curve=row["trial"] == 0)
        x = scatter(len(instance.x0), outcome["x_support"], outcome["x_values"])
        return outcome | family.score(instance, x, entry.options)

    def tables(self, spec: TableSpec, ledger: Ledger) -> Tables:
        return aggregates.tables(spec, ledger)

    def dataset(self, specs: Sequence[TableSpec], tables: Tables) -> "xarray.Dataset":
        axes = ["size", "solver", "measure"]
        comparison, sizes = tables["comparison"], tables["cells"].drop_duplicates("size").set_index("size")
        dataset: xarray.Dataset = comparison.drop(columns="verdict").set_index(axes).to_xarray()
        dataset = dataset.reindex({name: comparison[name].drop_duplicates().to_numpy(str) for name in axes})
        return dataset.assign_coords({name: ("size", sizes[name].to_numpy()) for name in ("n", "m", "k")})

    def printed(self, spec: TableSpec, tables: Tables) -> Tables:
        return printing.printed(spec.title, tables["comparison"])


KIND = Table()
