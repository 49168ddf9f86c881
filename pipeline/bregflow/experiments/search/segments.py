"""Planning trials: which are missing, and how they are packed into blocks.

A segment is {"cell": ..., "solvers": labels, "start": ..., "stop": ...}: a range of one cell's trials.
A block's task is {"segments": [...]}, and its rows go by segment, then by trial, then by solver.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from bregflow.errors import InputError
from bregflow.experiments.kind import Part
from bregflow.experiments.plugins.names import is_plugin
from bregflow.instances.matrices import MATRICES
from bregflow.store.blocks import Block
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

# Scheduling and storing a block take tens of milliseconds, which this makes a few percent.
_SHORTEST_BLOCK = 1.0
# A longer round balances that cost against the wait for its last block, at the root of its length.
_SHORT_ROUND = 100.0
# A crash loses at most this many seconds of each worker's work.
_LONGEST_BLOCK = 60.0
# Between those lengths, a round has about this many blocks, of a dozen files each.
_BLOCKS_IN_A_ROUND = 1000
# A block's results are held in memory until it ends.
_LARGEST_BLOCK_BYTES, _ROW_NUMBERS = 2**26, 30
# The driver holds the plan and every block's header, at under a kilobyte each.
MOST_BLOCKS = 2_000_000
# The most that a trial holds at once: copies of a dense matrix (with those made to store it), squares of
# side m (the factors of a full support), and vectors of length n (mostly the memory of L-BFGS).
_MATRICES, _STORED_MATRICES, _SQUARES, _VECTORS = 2, 3, 1, 40

Cost = Callable[[Json], float]
"""The nominal seconds of one trial of a segment, for all its solvers."""


def trial_bytes(cell: Json, with_matrix: bool) -> int:
    n, m, ensemble = cell["n"], cell["m"], MATRICES.get(cell["matrix"])
    numbers = _VECTORS * n
    # Of a user's own ensemble nothing is known.
    if ensemble is not None and ensemble.dense:
        numbers += (_MATRICES + with_matrix * _STORED_MATRICES) * m * n + _SQUARES * m * m
    return int(numbers * (16 if cell["domain"] == "complex" else 8))


def nominal_seconds(cell: Json) -> float:
    """A rough cost of one solve. A formula, not a timing, so that every machine plans the same blocks."""
    n, m, k = cell["n"], cell["m"], cell["k"]
    dense = cell["matrix"] not in MATRICES or MATRICES[cell["matrix"]].dense
    product = m * n if dense else 10 * n * math.log2(n)
    # Solves slow down by an order of magnitude around the transition, which is near this line.
    hard = k / m > 0.12 + 0.45 * m / n
    return float(7e-4 + product * (2e-7 if hard else 3e-8) * (4 if cell["domain"] == "complex" else 1))


def compiled_seconds(cell: Json) -> float:
    """The same for a trial that is drawn, judged and stored in columns."""
    n, m = cell["n"], cell["m"]
    return float(2e-5 + m * n * (8e-9 + 3e-11 * m))


def rows_in(segment: Json) -> int:
    return int((segment["stop"] - segment["start"]) * len(segment["solvers"]))


def trial_at(segments: Sequence[Json], place: float) -> Json:
    """The segment of the one trial that lies this far, from 0 to 1, through the rows of these."""
    row = int(place * sum(map(rows_in, segments)))
    for segment in segments:
        if row < rows_in(segment):
            break
        row -= rows_in(segment)
    trial = segment["start"] + row // len(segment["solvers"])
    return segment | {"start": trial, "stop": trial + 1}


class Coverage:
    """The ranges of trials that a store has planned, for each cell and solver."""

    def __init__(self, ledger: Ledger) -> None:
        self._ranges: dict[frozenset[object], dict[str, list[range]]] = defaultdict(lambda: defaultdict(list))
        for planned in ledger.planned.values():
            for segment in planned.block.task["segments"]:
                self.add(segment)

    def _of(self, cell: Json) -> dict[str, list[range]]:
        return self._ranges[frozenset(cell.items())]

    def add(self, segment: Json) -> None:
        """Ranges that touch are joined."""
        ranges = self._of(segment["cell"])
        for label in segment["solvers"]:
            start, stop, apart = segment["start"], segment["stop"], []
            for span in ranges[label]:
                if span.stop < start or stop < span.start:
                    apart.append(span)
                else:
                    start, stop = min(start, span.start), max(stop, span.stop)
            ranges[label] = [*apart, range(start, stop)]

    def end(self, cell: Json, label: str) -> int:
        """The trial number after the last that is planned."""
        return max((span.stop for span in self._of(cell)[label]), default=0)

    def lacks(self, segment: Json) -> Iterator[Json]:
        """The parts of a segment that are not covered."""
        ranges, first, last = self._of(segment["cell"]), segment["start"], segment["stop"]
        labels = segment["solvers"]
        edges = {edge for label in labels for span in ranges[label] for edge in (span.start, span.stop)}
        for start, stop in itertools.pairwise([first, *sorted(e for e in edges if first < e < last), last]):
            if absent := [label for label in labels if not any(start in span for span in ranges[label])]:
                yield segment | {"solvers": absent, "start": start, "stop": stop}


def missing(wanted: Iterable[tuple[Json, int]], solvers: Sequence[str], ledger: Ledger) -> Iterator[Json]:
    """The segments that would bring each (cell, number of trials) into the plan, for every solver."""
    covered = Coverage(ledger)
    for cell, trials in wanted:
        segment = {"cell": cell, "solvers": solvers, "start": 0, "stop": trials}
        yield from covered.lacks(segment)
        covered.add(segment)  # two points of a grid can round to one cell


def part_of(block: Block, select: Callable[[Json], Iterable[Json]]) -> Part | None:
    """What `select` keeps of each segment of a block."""
    parts, places, first = [], list[int](), 0
    for segment in block.task["segments"]:
        labels = segment["solvers"]
        for part in select(segment):
            parts.append(part)
            trials = range(part["start"] - segment["start"], part["stop"] - segment["start"])
            places += [first + t * len(labels) + labels.index(s) for t in trials for s in part["solvers"]]
        first += rows_in(segment)
    return (Block(block.task | {"segments": parts}, len(places)), places) if parts else None


def without(block: Block, labels: Collection[str]) -> Part | None:
    """The part of a block that no solver or plug-in ensemble with those labels had a hand in."""

    def others(segment: Json) -> list[Json]:
        solvers = [label for label in segment["solvers"] if label not in labels]
        drawn = any(is_plugin(name) and name in labels for name in segment["cell"].values())
        return [segment | {"solvers": solvers}] if solvers and not drawn else []

    return part_of(block, others)


def nominal_cost(segment: Json) -> float:
    return nominal_seconds(segment["cell"]) * len(segment["solvers"])


def pack(segments: Iterable[Json], cost: Cost = nominal_cost, with_matrices: bool = False) -> list[Block]:
    """Cut and join segments into blocks of about equal work."""
    costed = [(part, cost(part)) for part in segments]
    total = sum(seconds * (part["stop"] - part["start"]) for part, seconds in costed)
    shortest = _SHORTEST_BLOCK * max(1.0, math.sqrt(total / _SHORT_ROUND))
    length = min(max(total / _BLOCKS_IN_A_ROUND, shortest), _LONGEST_BLOCK)
    if (count := round(sum((p["stop"] - p["start"]) * min(1, s / length) for p, s in costed))) > MOST_BLOCKS:
        raise InputError(
            f"this spec adds about {count:,} blocks and the limit is {MOST_BLOCKS:,}; use fewer trials"
        )
    return [
        Block({"segments": group}, sum(map(rows_in, group)))
        for group in _groups(costed, length, with_matrices)
    ]


def _groups(costed: Iterable[tuple[Json, float]], length: float, with_matrices: bool) -> Iterator[list[Json]]:
    group: list[Json] = []
    room = 1.0
    for part, seconds in costed:
        cell, start = part["cell"], part["start"]
        numbers = len(part["solvers"]) * (_ROW_NUMBERS + cell["m"] * (5 + with_matrices * cell["n"]))
        load = max(seconds / length, 8 * numbers / _LARGEST_BLOCK_BYTES)
        while start < part["stop"]:
            if group and room < load:
                yield group
                group, room = [], 1.0
            count = min(part["stop"] - start, max(1, int(room / load)))
            group.append({**part, "start": start, "stop": start + count})
            start, room = start + count, room - count * load
    if group:
        yield group
