"""Finding damage by checksum, and clearing it away so that a run makes those parts again."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import zarr

from bregflow.store import blocks, nodes, root, summary
from bregflow.store.ledger import GROUPS, Ledger, piece_keys
from bregflow.store.nodes import METADATA
from bregflow.store.objects import Objects, StoreError

# Where `verify` leaves word of what it found, for a run that will not read everything.
_NOTE = "damage"
# A run reads about this much before it starts: all of a small store, and the newest blocks of a large one,
# which are those that a power cut leaves short. Opening a file counts as some bytes, and a request as more.
_BYTES_CHECKED = 2**28
_FILE_BYTES, _REQUEST_BYTES = 2**14, 2**18


@dataclass(frozen=True)
class Damage:
    """What is wrong with a `key`. `remove` is what a run must delete first, if anything."""

    key: str
    problem: str
    remove: str | None = None

    def __str__(self) -> str:
        return f"{self.key} {self.problem}"


def _unsound(store: Objects, keys: list[str]) -> Iterator[Damage]:
    for key, content in zip(keys, store.read(keys), strict=True):
        if nodes.decode_group(content) is None:
            yield Damage(key, "is missing" if content is None else "does not match its checksum")


def in_records(ledger: Ledger) -> Iterator[Damage]:
    """Damage to the root, the plan, the blocks' headers and the aggregates."""
    store = ledger.store
    if root.read_root(store) is None:
        yield Damage(METADATA, "is missing or does not match its checksum")
    if ledger.pieces:
        yield from _unsound(store, [f"{name}/{METADATA}" for name in GROUPS])
    plan = _unsound(store, [key for number in range(ledger.pieces) for key in piece_keys(number)])
    # The newest spare is written just after its piece, so a driver that was stopped may not have got to it.
    unwritten = Damage(piece_keys(ledger.pieces - 1)[1], "is missing") if ledger.pending else None
    yield from (damage for damage in plan if damage != unwritten)
    begun = [id_ for id_ in store.children("blocks") if id_ in ledger.planned and id_ not in ledger.whole]
    headers = _unsound(store, [blocks.header_key(id_) for id_ in begun])
    yield from (damage for damage in headers if damage.problem != "is missing")
    if listing := summary.read_listing(ledger):
        yield from (Damage(*found) for found in nodes.mismatches(store, "", listing["files"]).items())
        if (lost := listing["blocks"] - len(ledger.whole)) > 0:
            yield Damage("blocks", f"lacks {lost:,} of the {listing['blocks']:,} that were finished")
    elif (root.read_root(store) or {}).get("summarised"):
        yield from _unsound(store, [summary.LISTING])


def in_block(store: Objects, written: blocks.Written) -> list[Damage]:
    found = nodes.mismatches(store, written.path, written.files)
    return [Damage(key, problem, written.path) for key, problem in found.items()]


def in_groups(store: Objects, groups: Iterable[str]) -> Iterator[Damage]:
    """Damage to what a kind keeps beside its blocks: sealed groups, and arrays whose chunks have a CRC."""
    keys = [key for group in groups for key in store.sizes(group)]
    chunked = {key.partition("/c/")[0] for key in keys if "/c/" in key}
    described = {key.removesuffix(f"/{METADATA}") for key in keys if key.endswith(f"/{METADATA}")}
    for path in sorted(chunked | described):
        (content,) = store.read([key := f"{path}/{METADATA}"])
        if nodes.decode_group(content) is None and not _array_is_sound(store, path):
            yield Damage(
                path, "is incomplete or does not match its checksums", path if path in chunked else key
            )


def _array_is_sound(store: Objects, path: str) -> bool:
    try:
        array = zarr.open_array(store.zarr, path=path, mode="r", zarr_format=3)
        for place in range(array.cdata_shape[0]):
            array.blocks[place]
    except (ValueError, KeyError, TypeError, RuntimeError, FileNotFoundError):
        return False
    return sum("/c/" in key for key in store.sizes(path)) == array.nchunks


def leave_note(store: Objects, found: Iterable[Damage]) -> bool:
    """Tell the next run what to make again. Returns False if the store cannot be written to."""
    if paths := sorted({damage.remove for damage in found if damage.remove}):
        try:
            store.write({f"{_NOTE}/{METADATA}": nodes.encode_group({"remove": paths})})
        except StoreError:
            return False
    return True


def _in_newest(ledger: Ledger, groups: Sequence[str]) -> Iterator[Damage]:
    store, left = ledger.store, _BYTES_CHECKED
    opening = _FILE_BYTES if store.is_local else _REQUEST_BYTES
    for written in sorted(ledger.whole.values(), key=lambda written: -written.finished):
        if left < 0:
            return
        left -= sum(opening + size for size, _ in written.files.values())
        yield from in_block(store, written)
    if left > sum(opening + size for group in groups for size in store.sizes(group).values()):
        yield from in_groups(store, groups)


def discard_replaced(ledger: Ledger) -> None:
    """Delete the blocks that the plan has dropped."""
    if dropped := ledger.replaced - ledger.planned.keys():
        for id_ in dropped.intersection(ledger.store.children("blocks")):
            blocks.discard_block(ledger.store, id_)


def clear(ledger: Ledger, groups: Sequence[str]) -> None:
    """Remove what `verify` noted, and what a short check finds. Only the store's driver may call this."""
    store = ledger.store
    (content,) = store.read([f"{_NOTE}/{METADATA}"])
    noted = set((nodes.decode_group(content) or {}).get("remove", ()))
    # A store may come from anyone, so a path is never deleted on the note's word alone.
    found = [*_in_newest(ledger, groups), *in_groups(store, groups if noted else ())]
    removable = {damage.remove for damage in found if damage.remove}
    damaged = [
        id_ for id_, written in ledger.whole.items() if written.path in removable or written.path in noted
    ]
    for id_ in damaged:
        removable.discard(ledger.whole.pop(id_).path)
        blocks.discard_block(store, id_)
    discard_replaced(ledger)
    for path in removable:
        store.delete(path)
    if content is not None:
        store.delete(_NOTE)
    if damaged:
        logging.getLogger(__name__).warning("Damaged blocks to compute again: %d.", len(damaged))
