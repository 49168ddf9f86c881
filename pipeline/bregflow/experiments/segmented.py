"""What follows from a kind's tasks being segments of trials: its memory, its samples and how runs overlap."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeVar

from bregflow.experiments.kind import Kind, Part
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.segments import Coverage, part_of
from bregflow.experiments.sweep_spec import SweepSpec
from bregflow.instances.matrices import MATRICES
from bregflow.store.blocks import Block
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

SweepT = TypeVar("SweepT", bound=SweepSpec)

# The most that a trial holds at once: copies of a dense matrix (with those made to store it), squares of
# side m (the factors of a full support), and vectors of length n (mostly the memory of L-BFGS).
_MATRICES, _STORED_MATRICES, _SQUARES, _VECTORS = 2, 3, 1, 40


def _trial_bytes(cell: Json, with_matrix: bool) -> int:
    n, m, ensemble = cell["n"], cell["m"], MATRICES.get(cell["matrix"])
    numbers = _VECTORS * n
    # Of a user's own ensemble nothing is known.
    if ensemble is not None and ensemble.dense:
        numbers += (_MATRICES + with_matrix * _STORED_MATRICES) * m * n + _SQUARES * m * m
    return int(numbers * (16 if cell["domain"] == "complex" else 8))


def _rows(segment: Json) -> int:
    return int((segment["stop"] - segment["start"]) * len(segment["solvers"]))


class Segmented(Kind[SweepT]):
    """A task is {"segments": [...]}, and its rows go by segment, then by trial, then by solver."""

    joinable = frozenset({"seed"})

    @abstractmethod
    def cells(self, spec: SweepT) -> Iterable[Json]:
        """Each has matrix, signal, domain, n, m and k, and any other scalars that the kind needs."""

    def memory(self, spec: SweepT) -> int:
        return max((_trial_bytes(cell, spec.store_matrices) for cell in self.cells(spec)), default=0)

    def sample(self, task: Json, place: float) -> Json:
        row = int(place * sum(map(_rows, task["segments"])))
        for segment in task["segments"]:
            if row < _rows(segment):
                break
            row -= _rows(segment)
        trial = segment["start"] + row // len(segment["solvers"])
        return {**task, "segments": [{**segment, "start": trial, "stop": trial + 1}]}

    def unplanned(self, blocks: Sequence[Block], ledger: Ledger) -> Iterator[Part | None]:
        covered = Coverage(ledger)
        return (part_of(block, covered.lacks) for block in blocks)

    def without(self, block: Block, labels: Collection[str]) -> Part | None:
        def others(segment: Json) -> list[Json]:
            solvers = [label for label in segment["solvers"] if label not in labels]
            drawn = any(is_plugin(name) and name in labels for name in segment["cell"].values())
            return [segment | {"solvers": solvers}] if solvers and not drawn else []

        return part_of(block, others)
