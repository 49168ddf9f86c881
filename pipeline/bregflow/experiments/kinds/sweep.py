"""The kinds that run trials on random instances: spec → blocks → (instance → solve → score) → tables.

The spec lists the cells, its search places the trials, and its structure says what a signal is. A kind adds
its tables, and may change how an instance is drawn or judged.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, ClassVar, TypeVar

import pandas as pd

from bregflow.errors import RunError
from bregflow.experiments import given_matrices
from bregflow.experiments.kind import Kind, Part
from bregflow.experiments.plugins import bridge
from bregflow.experiments.plugins.host import release_host
from bregflow.experiments.plugins.names import FUNCTION, is_plugin, redo_flags
from bregflow.experiments.search import search_of, segments
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.experiments.summary import tally
from bregflow.experiments.trials import rows, solving
from bregflow.instances.instance import Instance, draw_matrix, measure
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import structure_of
from bregflow.store.blocks import Block, Row
from bregflow.store.columns import Columns, joined
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json, digest
from bregflow.store.objects import Objects

SweepT = TypeVar("SweepT", bound=SweepSpec)

# A dry run times this much of the trials that share their set-up.
_SAMPLE_SECONDS = 0.01
# The specs whose solvers this process has warmed up.
_warm: set[str] = set()


class Sweep(Kind[SweepT]):
    """A task is {"segments": [...]}, as `segments` describes."""

    joinable, groups = frozenset({"seed"}), (given_matrices.GROUP,)
    # The kind's own columns, as they are in a trial without an answer.
    unmeasured: ClassVar[Row] = {}

    def draw(self, spec: SweepT, row: Row) -> Instance:
        """The instance of a trial. `row` has the cell, the seed and the trial number."""
        recipe = Recipe.of(row)
        return measure(*bridge.draw_matrix(spec, recipe), *bridge.draw_signal(spec, recipe))

    def judge(self, spec: SweepT, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        """The outcome of one solver on that instance."""
        outcome = rows.score(instance, solving.answer(spec, row, instance, entry), spec.success_error)
        return rows.beside_best_k(row, outcome)

    def instance(self, spec: SweepT, row: Row, redraw: rows.Redraw = draw_matrix) -> Instance:
        is_given = row["matrix"] in spec.given_matrices
        return rows.restore(row, partial(bridge.draw_matrix, spec) if is_given else redraw)

    def completed(self, spec: SweepT) -> SweepT:
        return given_matrices.read(spec)

    def prepare(self, spec: SweepT, ledger: Ledger) -> None:
        given_matrices.keep(spec, ledger.store)

    def check(self, spec: SweepT) -> None:
        for cell in {cell["domain"]: cell for cell, _ in spec.cells()}.values():
            solving.refuse_unfit(spec.solver, cell)

    def memory(self, spec: SweepT) -> int:
        return max(segments.trial_bytes(cell, spec.store_matrices) for cell, _ in spec.cells())

    def plan(self, spec: SweepT, ledger: Ledger) -> Sequence[Block]:
        return segments.pack(
            search_of(spec).next_round(spec, ledger), partial(self._cost, spec), spec.store_matrices
        )

    def in_columns(self, spec: SweepT, segment: Json) -> bool:
        """Whether these trials are ones for `trials.columns`."""
        return False

    def _cost(self, spec: SweepT, segment: Json) -> float:
        if self.in_columns(spec, segment):
            return segments.compiled_seconds(segment["cell"])
        return spec.cost * search_of(spec).cost * segments.nominal_cost(segment)

    def expected_rows(self, spec: SweepT, first_round: int) -> int:
        return search_of(spec).expected_rows(spec, first_round)

    def warm_up(self, spec: SweepT) -> None:
        entries = [solving.briefly(entry) for entry in spec.solver if not is_plugin(entry.method)]
        brief = spec.model_copy(update={"time_limit": None, "solver": entries})
        for cell in {(cell["matrix"], cell["domain"]): cell for cell, _ in spec.cells()}.values():
            for small in solving.small_cells(cell):
                segment = {
                    "cell": small,
                    "solvers": [entry.label for entry in entries],
                    "start": 0,
                    "stop": 1,
                }
                self._compute(brief, [segment])

    def work(self, spec: SweepT, task: Json, store: Objects) -> Sequence[Row] | Columns:
        # Late imports would be charged to a worker's first trial, and so to one cell and one solver.
        if (key := digest(spec.as_json())) not in _warm:
            self.warm_up(spec)
            _warm.add(key)
        return self._compute(spec, task["segments"])

    def _compute(self, spec: SweepT, parts: Sequence[Json]) -> Sequence[Row] | Columns:
        each = [
            (
                self._place(spec, part["cell"]),
                range(part["start"], part["stop"]),
                [spec.entry(label) for label in part["solvers"]],
            )
            for part in parts
        ]
        if all(self.in_columns(spec, part) for part in parts):
            from bregflow.experiments.trials import columns  # Imports the kernels.

            return joined(
                found
                for place, numbers, (entry,) in each
                for found in columns.trials(
                    spec, place, numbers, entry.label, partial(self.judge, spec, entry=entry)
                )
            )
        search = search_of(spec)
        return [
            row | {"solver": entry.label} | outcome
            for place, numbers, entries in each
            for row in (place | {"trial": number} for number in numbers)
            for entry, outcome in zip(entries, search.trial(self, spec, row, entries), strict=True)
        ]

    def _place(self, spec: SweepT, cell: Json) -> Row:
        # Stored JSON keeps no promise about the order of keys, and the columns should have one.
        place = {key: cell[key] for key in spec.cell_keys if key in cell} | cell
        return place | {"delta": cell["m"] / cell["n"], "rho": structure_of(cell).rho(cell["k"], cell["m"])}

    def partial(self, spec: SweepT, frame: pd.DataFrame) -> Any:
        return search_of(spec).partial(frame, spec.cell_keys)

    def problems(self, ledger: Ledger) -> dict[str, int]:
        return tally.problems(ledger)

    def finish(self, spec: SweepT, ledger: Ledger) -> None:
        release_host()
        totals, message = tally.outcomes(ledger)
        if 0 < totals["errors"] == totals.total():
            raise RunError(
                f"none of the {totals['errors']:,} trials gave an answer (the first: {message}); they are "
                f"kept in {ledger.store.name}, so once that is mended, run with {redo_flags(spec.labels)}"
            )

    def replay(self, spec: SweepT, row: Row) -> Row:
        # A store may come from anyone, so it is not allowed to say where code is loaded from.
        here = spec.model_copy(update={"plugin_path": []})
        try:
            instance = self.instance(here, row, partial(bridge.draw_matrix, here))
            return row | search_of(spec).replay(self, here, row, instance)
        except RunError as error:
            if all(name.startswith(FUNCTION) for name in spec.plugins.values()):
                raise
            hint = "replay looks for plug-ins in the working directory and on PYTHONPATH"
            raise RunError(f"{error}; {hint}, and the run looked in {', '.join(spec.plugin_path)}") from None
        finally:
            release_host()

    def sample(self, spec: SweepT, task: Json, place: float) -> Json:
        part = segments.trial_at(task["segments"], place)
        more = int(_SAMPLE_SECONDS / self._cost(spec, part)) * self.in_columns(spec, part)
        return task | {"segments": [part | {"stop": part["stop"] + more}]}

    def unplanned(self, blocks: Sequence[Block], ledger: Ledger) -> Iterator[Part | None]:
        covered = segments.Coverage(ledger)
        return (segments.part_of(block, covered.lacks) for block in blocks)
