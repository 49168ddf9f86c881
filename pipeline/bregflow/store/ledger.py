"""What a store holds: the work planned, and the blocks that are whole.

The plan is a numbered series of pieces that are never changed. Each adds blocks or replaces some, and is one
key, so either is atomic. Unlike the rest of a store the plan cannot be made again, so each piece has a spare.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bregflow.errors import InputError
from bregflow.store import blocks, nodes, root
from bregflow.store.blocks import Block, Row, Written
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Location, Objects

GROUPS = ("plan", "blocks")
# The most blocks in a piece, and the pieces read at a time: as JSON, a block takes a kilobyte or two.
_PIECE, _PIECES_AT_ONCE = 20_000, 32


@dataclass(frozen=True, slots=True)
class Planned:
    """A block of the plan, the spec that it was planned under, and the number of its first row.

    `origin` has that spec, and the versions and hardware of the driver that planned it.
    """

    block: Block
    spec: Json
    first_row: int
    origin: Json


class Ledger:
    """A store as it stood at the last `refresh`. Opening one writes nothing; the store need not exist."""

    def __init__(self, location: Location) -> None:
        self.store = Objects(location)
        self.attributes: Json | None = None
        self.specs: list[Json] = []
        self.planned: dict[str, Planned] = {}
        self.whole: dict[str, Written] = {}
        self.rows_planned = 0
        self.replaced: set[str] = set()
        self._revision: str | None = None
        self._latest: Json | None = None
        self.pieces = 0
        self._flawed: dict[int, bytes | None] = {}  # pieces that lack a sound copy, and the other if it is
        self.refresh()

    def refresh(self, anew: bool = False) -> None:
        """Catch up with the store, reading only what is new; or, `anew`, every block's header."""
        self.attributes = root.read_root(self.store) or self.attributes
        self._read_plan()
        if self.attributes and self._latest:
            # The plan is the authority: a crash may have left the root a step behind.
            self.attributes = {**self.attributes, "spec": self._latest}
        begun = set(self.store.children("blocks")) if self.planned else set()
        whole = {} if anew else {id_: written for id_, written in self.whole.items() if id_ in begun}
        unread = (id_ for id_ in self.planned if id_ in begun and id_ not in whole)
        whole |= blocks.read_headers(self.store, unread)
        self.whole = {id_: whole[id_] for id_ in self.planned if id_ in whole}

    def _read_plan(self) -> None:
        numbers = sorted(int(name) for name in self.store.children("plan") if name.isdecimal())
        numbers = [number for number in numbers if number >= self.pieces]
        for first in range(0, len(numbers), _PIECES_AT_ONCE):
            self._read_pieces(numbers[first : first + _PIECES_AT_ONCE])

    def _read_pieces(self, numbers: Sequence[int]) -> None:
        contents = self.store.read(key for number in numbers for key in piece_keys(number))
        for number, copies in zip(numbers, zip(contents[::2], contents[1::2], strict=True), strict=True):
            if copies == (None, None):
                continue
            self._flawed |= dict.fromkeys(range(self.pieces, number))
            self.pieces = number + 1
            pieces = ((copy, nodes.decode_group(copy)) for copy in dict.fromkeys(copies))
            sound, piece = next(((copy, piece) for copy, piece in pieces if piece), (None, None))
            root.check_format(self.store, sound or copies[0], root.REPLACING_FORMAT)
            if sound is None or copies[0] != copies[1]:
                self._flawed[number] = sound
            if piece:
                self._take(piece)

    def _take(self, piece: Json) -> None:
        entries = piece.pop("blocks")
        if "spec" not in piece:  # it stands in for one that was lost
            return
        if "replaced" in piece:
            self._take_replacements(piece)
        for entry in entries:
            self._append(Block(**entry), piece["spec"], piece)
        if piece["spec"] not in self.specs:
            self.specs.append(piece["spec"])
        self.attributes, self._latest = self.attributes or piece, piece["spec"]

    def _append(self, block: Block, spec: Json, origin: Json) -> None:
        if block.id not in self.planned:
            self.planned[block.id] = Planned(block, spec, self.rows_planned, origin)
            self.rows_planned += block.rows

    def _take_replacements(self, piece: Json) -> None:
        """A replacement keeps the place and the origin of its block."""
        replaced, specs, self._revision = piece.pop("replaced"), piece.pop("specs"), piece.pop("revision")
        revised = [specs.get(nodes.digest(spec), spec) for spec in self.specs]
        earlier, self.planned, self.rows_planned = self.planned, {}, 0
        for id_, planned in earlier.items():
            spec = revised[self.specs.index(planned.spec)]
            if id_ not in replaced:
                self._append(planned.block, spec, planned.origin)
            elif replaced[id_]:
                self._append(Block(**replaced[id_]), spec, planned.origin)
        self.specs, self.replaced = revised, self.replaced | replaced.keys()

    def check_writable(self) -> None:
        """Refuse a place that is neither a store nor unused."""
        if self.attributes is None:
            try:
                root.require_unused(self.store)
            except InputError:
                self.refresh()  # another driver may have just made the store
                if self.attributes is None:
                    raise

    def create(self, spec: Json) -> None:
        """Make the place a store, unless it is one, and mend its root and its plan."""
        self.refresh()
        self.check_writable()
        if not self.specs:
            self.attributes = root.describe(spec)
        if not self.specs or root.read_root(self.store) is None:
            root.write_root(self.store, {**(self.attributes or {}), "summarised": None})
            self.attributes = root.read_root(self.store)
        keys, empty = [f"{name}/{METADATA}" for name in GROUPS], nodes.encode_group({})
        mended = {
            key: empty for key, found in zip(keys, self.store.read(keys), strict=True) if found != empty
        }
        for number, sound in self._flawed.items():
            # With neither copy, the piece's work is planned again as far as the spec still asks for it.
            mended |= dict.fromkeys(piece_keys(number), sound or nodes.encode_group({"blocks": []}))
        self.store.write(mended)
        self._flawed = {}

    def extend(self, spec: Json, new: Sequence[Block], origin: Json | None = None) -> None:
        """Add to the plan. If another driver has just added a piece, that stands instead: plan again."""
        for first in range(0, len(new) or 1, _PIECE):
            entries = [{"task": block.task, "rows": block.rows} for block in new[first : first + _PIECE]]
            if not self._add_piece({**(origin or root.describe(spec)), "spec": spec, "blocks": entries}):
                break

    def replace(
        self, spec: Json, revision: str, replaced: Mapping[str, Block | None], specs: Sequence[Json]
    ) -> None:
        """Drop some blocks from the plan, or put others in their places, and put `specs` for `self.specs`.

        `revision` goes into the task of every later block, so that none has the id of one that was dropped.
        """
        piece = {
            "bregflow_format": root.REPLACING_FORMAT,
            "revision": revision,
            "replaced": {id_: new and {"task": new.task, "rows": new.rows} for id_, new in replaced.items()},
            "specs": dict(zip(map(nodes.digest, self.specs), specs, strict=True)),
        }
        self._add_piece(root.describe(spec) | piece | {"blocks": []})

    def revised(self, block: Block, revision: str | None = None) -> Block:
        """A new block, as it must be planned in this store."""
        revision = revision or self._revision
        return Block(block.task | {"revision": revision}, block.rows) if revision else block

    def _add_piece(self, piece: Json) -> bool:
        content = nodes.encode_group(piece)
        key, spare = piece_keys(self.pieces)
        self.store.write_new(key, content)
        if stands := self.store.read([key]) == [content]:
            self.store.write({spare: content})
        self.refresh()
        return stands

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
            if {"trial", "message"} <= set(frame) and "algorithm" not in frame:  # from version 0.1.0
                frame.insert(frame.columns.get_loc("message") + 1, "algorithm", "")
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


def piece_keys(number: int) -> tuple[str, str]:
    """Where a piece of the plan is, and where its spare is."""
    return f"plan/{number:06d}/{METADATA}", f"plan/{number:06d}/spare/{METADATA}"
