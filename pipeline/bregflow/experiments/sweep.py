"""The base of the kinds that run trials on cells of random instances."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import pandas as pd

from bregflow.errors import RunError
from bregflow.experiments import segments, tally, trial
from bregflow.experiments.kind import redo_flags
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.segmented import Segmented
from bregflow.experiments.sweep_spec import SolverEntry, SweepSpec
from bregflow.instances.instance import Instance, draw
from bregflow.instances.recipe import Recipe
from bregflow.store.blocks import Block, Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json, digest
from bregflow.store.objects import Objects

SweepT = TypeVar("SweepT", bound=SweepSpec)

# The specs whose solvers this process has warmed up.
_warm: set[str] = set()


class Sweep(Segmented[SweepT]):
    """A subclass lists the cells and makes the tables, and may change how instances are drawn or judged."""

    # The columns that tell cells apart.
    keys: tuple[str, ...] = ("solver", "matrix", "signal", "domain", "n", "m", "k")

    @abstractmethod
    def cells(self, spec: SweepT) -> Iterable[Json]:
        """Each has matrix, signal, domain, n, m and k, and any other scalars that the kind needs."""

    def draw(self, spec: SweepT, row: Row) -> Instance:
        """The instance of a trial. `row` has the cell, the seed and the trial number."""
        return draw(Recipe.of(row))

    def judge(self, spec: SweepT, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        """The outcome of one solver on that instance."""
        return trial.solve_and_score(instance, row["domain"], entry, spec.success_error)

    def check(self, spec: SweepT) -> None:
        for domain, entry in itertools.product(
            sorted({cell["domain"] for cell in self.cells(spec)}), spec.solver
        ):
            if not is_plugin(entry.method) and entry.options != {"method": "auto"}:
                trial.refuse_unfit(entry, domain)

    def missing(self, spec: SweepT, ledger: Ledger) -> Iterator[Json]:
        """The segments that the plan lacks for `trials` in every cell."""
        wanted = (({"seed": spec.seed, **cell}, spec.trials) for cell in self.cells(spec))
        return segments.missing(wanted, [entry.label for entry in spec.solver], ledger)

    def plan(self, spec: SweepT, ledger: Ledger) -> Sequence[Block]:
        return segments.pack(self.missing(spec, ledger), with_matrices=spec.store_matrices)

    def warm_up(self, spec: SweepT) -> None:
        entries = [trial.briefly(entry) for entry in spec.solver if not is_plugin(entry.method)]
        for cell in {(cell["matrix"], cell["domain"]): cell for cell in self.cells(spec)}.values():
            for small in trial.warm_up_cells(cell):
                list(self._trial(spec, small, 0, entries))

    def work(self, spec: SweepT, task: Json, store: Objects) -> Sequence[Row]:
        # Loading kernels would be charged to a worker's first trial, and so to one cell and one solver.
        if (key := digest(spec.as_json())) not in _warm:
            _warm.add(key)
            self.warm_up(spec)
        rows: list[Row] = []
        for segment in task["segments"]:
            entries = [spec.entry(label) for label in segment["solvers"]]
            for number in range(segment["start"], segment["stop"]):
                rows.extend(self._trial(spec, segment["cell"], number, entries))
        return rows

    def _trial(self, spec: SweepT, cell: Json, number: int, entries: Sequence[SolverEntry]) -> Iterator[Row]:
        # Stored JSON keeps no promise about the order of keys, and the columns should have one.
        row = {key: cell[key] for key in self.keys if key in cell} | cell
        row |= {"delta": cell["m"] / cell["n"], "rho": cell["k"] / cell["m"], "trial": number}
        for entry, outcome in zip(entries, self.outcomes(spec, row, entries), strict=True):
            yield row | {"solver": entry.label} | outcome

    def outcomes(self, spec: SweepT, row: Row, entries: Sequence[SolverEntry]) -> list[Row]:
        """Each solver's outcome in one trial, with what is stored of the instance."""
        instance = self.draw(spec, row)
        stored = trial.inputs(instance, spec.store_matrices)
        return [self.judge(spec, row, instance, entry) | stored for entry in entries]

    def finish(self, spec: SweepT, ledger: Ledger) -> None:
        totals, message = tally.outcomes(ledger)
        if 0 < totals["errors"] == totals.total():
            raise RunError(
                f"none of the {totals['errors']:,} trials gave an answer (the first: {message}); they are "
                f"kept in {ledger.store.name}, so once that is mended, run again with "
                f"{redo_flags(spec.labels)}"
            )

    def partial(self, spec: SweepT, frame: pd.DataFrame) -> Any:
        return tally.tally(frame, self.keys)

    def problems(self, ledger: Ledger) -> dict[str, int]:
        return tally.problems(ledger)

    def instance(self, spec: SweepT, row: Row) -> Instance:
        return trial.restore(row)

    def replay(self, spec: SweepT, row: Row) -> Row:
        return row | self.judge(spec, row, self.instance(spec, row), spec.entry(row["solver"]))
