"""What follows from a kind's tasks being segments of trials: its memory, its samples and how runs overlap."""

import itertools
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from bregflow.experiments.kind import Kind, Remainder
from bregflow.experiments.sweep_spec import SweepSpec
from bregflow.instances.matrices import MATRICES
from bregflow.store.blocks import Block
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json, digest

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

    def remainders(self, blocks: Sequence[Block], ledger: Ledger) -> Iterator[Remainder | None]:
        covered: dict[tuple[str, str], list[range]] = defaultdict(list)
        for planned in ledger.planned.values():
            for segment in planned.block.task["segments"]:
                for label in segment["solvers"]:
                    covered[digest(segment["cell"]), label].append(range(segment["start"], segment["stop"]))
        for block in blocks:
            parts, places, first = [], [], 0
            for segment in block.task["segments"]:
                labels = segment["solvers"]
                for part in _uncovered(
                    segment, {label: covered[digest(segment["cell"]), label] for label in labels}
                ):
                    parts.append(part)
                    trials = range(part["start"] - segment["start"], part["stop"] - segment["start"])
                    places += [
                        first + t * len(labels) + labels.index(s) for t in trials for s in part["solvers"]
                    ]
                first += _rows(segment)
            yield (Block({**block.task, "segments": parts}, len(places)), places) if parts else None


def _uncovered(segment: Json, covered: dict[str, list[range]]) -> Iterator[Json]:
    """The parts of a segment whose trials are outside each solver's covered ranges."""
    first, last = segment["start"], segment["stop"]
    near = {
        label: [s for s in spans if s.start < last and first < s.stop] for label, spans in covered.items()
    }
    edges = {
        edge for spans in near.values() for s in spans for edge in (s.start, s.stop) if first < edge < last
    }
    for start, stop in itertools.pairwise(sorted({first, last} | edges)):
        if absent := [label for label, spans in near.items() if not any(start in span for span in spans)]:
            yield {**segment, "solvers": absent, "start": start, "stop": stop}
