"""Reading the trials of a run a cell at a time, for statistics that sums cannot give."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.structures import structure_of
from bregflow.store.blocks import read_frame
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

# The columns of one solver's trials in one cell.
Sample = dict[str, Array]

# Each round or extension lists its cells in the same order, so about one block of each is open at a time.
_OPEN_BLOCKS = 32


def by_cell(
    ledger: Ledger, keys: Sequence[str], columns: Sequence[str]
) -> Iterator[tuple[Json, dict[str, Sample]]]:
    """Each cell that has trials, with its δ and ρ, and each solver's sample. Only one is held in memory."""
    names = [name for name in keys if name != "solver"]
    places: dict[tuple[Any, ...], dict[str, list[tuple[str, slice]]]] = defaultdict(lambda: defaultdict(list))
    for id_ in ledger.whole:
        first = 0
        for segment in ledger.planned[id_].block.task["segments"]:
            solvers, key = segment["solvers"], tuple(segment["cell"][name] for name in names)
            last = first + len(solvers) * (segment["stop"] - segment["start"])
            for offset, label in enumerate(solvers):
                places[key][label].append((id_, slice(first + offset, last, len(solvers))))
            first = last

    @lru_cache(maxsize=_OPEN_BLOCKS)
    def block(id_: str) -> Sample:
        frame = read_frame(ledger.store, ledger.whole[id_])
        frame = frame if "algorithm" in frame else frame.assign(algorithm="")  # from version 0.1.0
        return {name: frame[name].to_numpy(copy=True) for name in columns}

    def sample(parts: Sequence[tuple[str, slice]]) -> Sample:
        pieces = [{name: values[rows] for name, values in block(id_).items()} for id_, rows in parts]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in columns}

    for key, solvers in places.items():
        cell: Json = dict(zip(names, key, strict=True))
        cell |= {"delta": cell["m"] / cell["n"], "rho": structure_of(cell).rho(cell["k"], cell["m"])}
        yield cell, {label: sample(parts) for label, parts in solvers.items()}
