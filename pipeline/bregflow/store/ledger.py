"""What a store holds: the work planned, and the blocks that are whole.

The plan is a numbered series of pieces that are never changed. Each is one key, so extending a run is atomic,
and rows keep their numbers.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from bregflow.errors import InputError
from bregflow.store import blocks, nodes, root
from bregflow.store.blocks import Block, Row, Written
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Location, Objects


@dataclass(frozen=True)
class Planned:
    """A block of the plan, the spec that it was planned under, and the number of its first row."""

    block: Block
    spec: Json
    first_row: int


class Ledger:
    """A store as it stood at the last `refresh`. Opening one writes nothing; the store need not exist."""

    def __init__(self, location: Location) -> None:
        self.store = Objects(location)
        self.attributes: Json | None = None
        self.specs: list[Json] = []
        self.planned: dict[str, Planned] = {}
        self.whole: dict[str, Written] = {}
        self.rows_planned = 0
        self._next_piece = 0
        self.refresh()

    def refresh(self) -> None:
        """Catch up with the store, reading only what is new."""
        self.attributes = root.read_root(self.store) or self.attributes
        numbers = sorted(int(name) for name in self.store.children("plan") if name.isdecimal())
        numbers = [number for number in numbers if number >= self._next_piece]
        for number, content in zip(numbers, self.store.read(map(_piece_key, numbers)), strict=True):
            if content is not None:
                root.check_format(self.store, content)
                self._next_piece = number + 1
            # The work of a damaged piece is planned again.
            if piece := nodes.decode_group(content):
                self._take(piece)
        whole = blocks.whole_blocks(self.store, self.whole) if self.planned else {}
        self.whole = {id_: whole[id_] for id_ in self.planned if id_ in whole}

    def _take(self, piece: Json) -> None:
        for entry in piece.pop("blocks"):
            block = Block(entry["task"], entry["rows"])
            if block.id not in self.planned:
                self.planned[block.id] = Planned(block, piece["spec"], self.rows_planned)
                self.rows_planned += block.rows
        if piece["spec"] not in self.specs:
            self.specs.append(piece["spec"])
        # The plan is the authority: the root may be damaged, or a crash may have left it a step behind.
        self.attributes = {**(self.attributes or piece), "spec": piece["spec"]}

    def check_writable(self) -> None:
        """Refuse a place that is neither a store nor unused."""
        if self.attributes is None:
            root.require_unused(self.store)

    def create(self, spec: Json) -> None:
        """Make the place a store, unless it is one."""
        self.refresh()
        self.check_writable()
        if not self.specs:
            self.attributes = root.describe(spec)
        if not self.specs or root.read_root(self.store) is None:
            root.write_root(self.store, self.attributes or {})
            self.store.write({f"{name}/{METADATA}": nodes.encode_group({}) for name in ("plan", "blocks")})

    def extend(self, spec: Json, new: Sequence[Block]) -> None:
        """Add a piece to the plan. If another driver has just added one, that stands instead: plan again."""
        piece = {**root.describe(spec), "blocks": [{"task": block.task, "rows": block.rows} for block in new]}
        self.store.write_new(_piece_key(self._next_piece), nodes.encode_group(piece))
        self.refresh()

    @property
    def pending(self) -> list[Planned]:
        return [planned for id_, planned in self.planned.items() if id_ not in self.whole]

    @property
    def rows_done(self) -> int:
        return sum(self.planned[id_].block.rows for id_ in self.whole)

    @property
    def fingerprint(self) -> str:
        """Changes whenever anything that a summary depends on does."""
        return nodes.digest(
            [self.specs, len(self.planned), [written.path for written in self.whole.values()]]
        )

    def frames(self) -> Iterator[pd.DataFrame]:
        """The scalar columns of each whole block that has rows, in the plan's order and by row number."""
        for id_, written in self.whole.items():
            if not self.planned[id_].block.rows:
                continue
            frame = blocks.read_frame(self.store, written)
            frame.index = (frame.index + self.planned[id_].first_row).rename("row")
            yield frame

    def row(self, number: int) -> tuple[Row, Planned]:
        """One row with its vectors, and the block that it belongs to."""
        if not 0 <= number < self.rows_planned:
            raise InputError(
                f"{self.store.name} has no row {number}; its rows are 0 to {self.rows_planned - 1}"
            )
        plan = list(self.planned.values())
        planned = plan[bisect_right(plan, number, key=lambda entry: entry.first_row) - 1]
        if planned.block.id not in self.whole:
            raise InputError(f"row {number} of {self.store.name} is not computed yet; run its spec to resume")
        return blocks.read_rows(self.store, self.whole[planned.block.id])[number - planned.first_row], planned


def _piece_key(number: int) -> str:
    return f"plan/{number:06d}/{METADATA}"
