"""`search = "grid"`: independent trials in every cell. The other searches replace some of its steps."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Protocol

import pandas as pd

from bregflow.experiments.plugins.host import CallFailed
from bregflow.experiments.search import segments
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.summary import tally, transitions
from bregflow.experiments.trials import rows
from bregflow.instances.instance import Instance
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables


class Steps(Protocol):
    """What a search needs of a kind of sweep."""

    unmeasured: ClassVar[Row]

    def draw(self, spec: Any, row: Row) -> Instance: ...

    def judge(self, spec: Any, row: Row, instance: Instance, entry: SolverEntry) -> Row: ...


class Grid:
    # The work of a trial, in solves.
    cost = 1.0

    def next_round(self, spec: Any, ledger: Ledger) -> Iterator[Json]:
        """The segments that the plan lacks."""
        wanted = (({"seed": spec.seed, **cell}, trials) for cell, trials in spec.cells())
        return segments.missing(wanted, [entry.label for entry in spec.solver], ledger)

    def expected_rows(self, spec: Any, first_round: int) -> int:
        return first_round

    def trial(self, steps: Steps, spec: Any, row: Row, entries: Sequence[SolverEntry]) -> list[Row]:
        """Each solver's outcome on one instance, with what is stored of the instance."""
        try:
            instance = steps.draw(spec, row)
        except CallFailed as error:
            return [rows.undrawn(error) | steps.unmeasured] * len(entries)
        stored = rows.inputs(instance, spec.store_matrices)
        return [steps.judge(spec, row, instance, entry) | stored for entry in entries]

    def replay(self, steps: Steps, spec: Any, row: Row, instance: Any) -> Row:
        return steps.judge(spec, row, instance, spec.entry(row["solver"]))

    def partial(self, frame: pd.DataFrame, keys: Sequence[str]) -> Json:
        return tally.tally(frame, keys)

    def curves(self, spec: Any, ledger: Ledger) -> Tables:
        """`cells` and `transition`."""
        cells = tally.cells_table(ledger, spec.cell_keys)
        return {"cells": cells, "transition": transitions.fitted(spec, cells)}
