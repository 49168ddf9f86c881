"""Planning trials: which are missing, and how they are packed into blocks.

A segment is {"cell": ..., "solvers": labels, "start": ..., "stop": ...}: a range of one cell's trials.
A block's task is {"segments": [...]}.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from bregflow.errors import InputError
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
_LARGEST_BLOCK_BYTES = 2**26
# The driver holds the plan and every block's header, at a few kilobytes each.
MOST_BLOCKS = 200_000


def nominal_seconds(cell: Json) -> float:
    """A rough cost of one solve. A formula, not a timing, so that every machine plans the same blocks."""
    n, m, k = cell["n"], cell["m"], cell["k"]
    dense = cell["matrix"] not in MATRICES or MATRICES[cell["matrix"]].dense
    product = m * n if dense else 10 * n * math.log2(n)
    # Solves slow down by an order of magnitude around the transition, which is near this line.
    hard = k / m > 0.12 + 0.45 * m / n
    return float(7e-4 + product * (2e-7 if hard else 3e-8) * (4 if cell["domain"] == "complex" else 1))


def _key(cell: Json) -> tuple[object, ...]:
    return tuple(sorted(cell.items()))


def _joined(ranges: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return joined


def missing(wanted: Iterable[tuple[Json, int]], solvers: Sequence[str], ledger: Ledger) -> Iterator[Json]:
    """The segments that would bring each (cell, number of trials) into the plan, for every solver."""
    covered = defaultdict(list)
    for planned in ledger.planned.values():
        for segment in planned.block.task["segments"]:
            for label in segment["solvers"]:
                covered[_key(segment["cell"]), label].append((segment["start"], segment["stop"]))
    for cell, trials in wanted:
        ranges = {label: _joined(covered[_key(cell), label]) for label in solvers}
        edges = {min(edge, trials) for spans in ranges.values() for span in spans for edge in span}
        for start, stop in itertools.pairwise(sorted({0, trials} | edges)):
            if absent := [label for label in solvers if not any(a <= start < b for a, b in ranges[label])]:
                yield {"cell": cell, "solvers": absent, "start": start, "stop": stop}
        # Two points of a grid can round to one cell.
        for label in solvers:
            covered[_key(cell), label].append((0, trials))


def pack(segments: Iterable[Json], cost: float = 1.0, with_matrices: bool = False) -> list[Block]:
    """Cut and join segments into blocks of about equal work. `cost` scales `nominal_seconds`."""
    costed = [(part, cost * nominal_seconds(part["cell"]) * len(part["solvers"])) for part in segments]
    total = sum(seconds * (part["stop"] - part["start"]) for part, seconds in costed)
    shortest = _SHORTEST_BLOCK * max(1.0, math.sqrt(total / _SHORT_ROUND))
    length = min(max(total / _BLOCKS_IN_A_ROUND, shortest), _LONGEST_BLOCK)
    if (count := round(sum((p["stop"] - p["start"]) * min(1, s / length) for p, s in costed))) > MOST_BLOCKS:
        raise InputError(
            f"this spec adds about {count:,} blocks and the limit is {MOST_BLOCKS:,}; use fewer trials"
        )
    groups: list[list[Json]] = []
    room = 0.0
    for part, seconds in costed:
        cell, start = part["cell"], part["start"]
        numbers = len(part["solvers"]) * cell["m"] * (5 + with_matrices * cell["n"])
        share = max(seconds / length, 8 * numbers / _LARGEST_BLOCK_BYTES)
        while start < part["stop"]:
            if room < share:
                groups.append([])
                room = 1.0
            count = min(part["stop"] - start, max(1, int(room / share)))
            groups[-1].append({**part, "start": start, "stop": start + count})
            start, room = start + count, room - count * share
    return [
        Block(
            {"segments": group}, sum((part["stop"] - part["start"]) * len(part["solvers"]) for part in group)
        )
        for group in groups
    ]
