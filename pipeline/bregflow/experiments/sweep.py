"""The base of the kinds that run trials on cells of random instances."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import pandas as pd

from bregflow.experiments import segments, tally, trial
from bregflow.experiments.segmented import Segmented
from bregflow.experiments.sweep_spec import SolverEntry, SweepSpec
from bregflow.instances.instance import Instance, draw
from bregflow.instances.recipe import Recipe
from bregflow.store.blocks import Block, Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.objects import Objects

SweepT = TypeVar("SweepT", bound=SweepSpec)

# Warming up solves one easy and one hard problem of this size, to reach every kernel.
_WARM_UP_SIZES = ({"n": 64, "m": 32, "k": 3}, {"n": 64, "m": 32, "k": 24})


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

    def plan(self, spec: SweepT, ledger: Ledger) -> Sequence[Block]:
        wanted = (({"seed": spec.seed, **cell}, spec.trials) for cell in self.cells(spec))
        absent = segments.missing(wanted, [entry.label for entry in spec.solver], ledger)
        return segments.pack(absent, with_matrices=spec.store_matrices)

    def warm_up(self, spec: SweepT) -> None:
        ensembles = {(cell["matrix"], cell["domain"]): cell for cell in self.cells(spec)}
        for cell, sizes in itertools.product(ensembles.values(), _WARM_UP_SIZES):
            list(self._trial(spec, {"seed": 0, **cell, **sizes}, 0, spec.solver))

    def work(self, spec: SweepT, task: Json, store: Objects) -> Sequence[Row]:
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
        instance = self.draw(spec, row)
        stored = trial.inputs(instance, spec.store_matrices)
        for entry in entries:
            yield row | {"solver": entry.label} | self.judge(spec, row, instance, entry) | stored

    def partial(self, spec: SweepT, frame: pd.DataFrame) -> Any:
        return tally.tally(frame, self.keys)

    def problems(self, ledger: Ledger) -> dict[str, int]:
        return tally.problems(ledger)

    def instance(self, spec: SweepT, row: Row) -> Instance:
        return trial.restore(row)

    def replay(self, spec: SweepT, row: Row) -> Row:
        return row | self.judge(spec, row, self.instance(spec, row), spec.entry(row["solver"]))
