"""Blocks: the unit of work and of storage.

Each writer puts a block's arrays in a group of its own, so two writers never mix. The block's header names
one of those groups. It is written last and only once, and until then the block does not exist.
"""

import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.store import nodes
from bregflow.store.columns import LENGTH
from bregflow.store.columns import Row as Row
from bregflow.store.nodes import METADATA, Json, Manifest
from bregflow.store.objects import Objects, StoreError
from bregflow.store.packed import Packed

# Headers are read so many at a time.
_AT_ONCE = 2000


class Block(Packed):
    """Planned work: `task` is JSON that, with the spec, says all there is to do, and yields `rows` rows."""

    __slots__ = ("id", "rows")

    def __init__(self, task: Json, rows: int) -> None:
        super().__init__(task)
        self.id, self.rows = nodes.digest(task), rows

    @property
    def task(self) -> Json:
        return self._value


class Written(Packed):
    """A whole block, from its header."""

    __slots__ = ()

    @property
    def path(self) -> str:
        return f"blocks/{self._value['block']}/{self._value['version']}"

    @property
    def record(self) -> Json:
        """What `write_block` was told, and the names of the vectors."""
        return {name: self._value[name] for name in ("vectors", "partial", "seconds", "finished")}

    files: Manifest
    vectors: list[str]
    partial: Any
    """Its kind's small aggregate."""
    seconds: float
    finished: float
    """In seconds since the epoch."""

    def __getattr__(self, name: str) -> Any:
        if name not in Written.__annotations__:
            raise AttributeError(name)
        return self._value[name]


def header_key(id_: str) -> str:
    return f"blocks/{id_}/{METADATA}"


def encode_block(frame: pd.DataFrame, vectors: Mapping[str, Array]) -> dict[str, bytes]:
    """The keys of the group that holds what `split_rows` returned."""
    contents = {METADATA: nodes.encode_group({})} | nodes.encode_table("rows", frame)
    for name, values in vectors.items():
        contents |= nodes.encode_array(name, values)
    return contents


def write_block(
    store: Objects, block: Block, frame: pd.DataFrame, vectors: Mapping[str, Array], **record: Any
) -> None:
    """Store what `split_rows` returned. `record` has the `partial`, `seconds` and `finished` of `Written`."""
    if len(frame) != block.rows:
        raise ValueError(f"block {block.id} was planned with {block.rows} rows but has {len(frame)}")
    _commit(store, block.id, encode_block(frame, vectors), {"vectors": list(vectors), **record})


def copy_block(source: Objects, written: Written, target: Objects, id_: str) -> None:
    """Put a block into another store, byte for byte."""
    _commit(target, id_, nodes.read_checked(source, written.path, written.files), written.record)


def _commit(store: Objects, id_: str, contents: Mapping[str, bytes], record: Json) -> None:
    version = uuid.uuid4().hex[:8]
    path = f"blocks/{id_}/{version}"
    try:
        store.write({f"{path}/{key}": content for key, content in contents.items()})
    except StoreError:
        if store.is_local:  # a full disk needs the room back
            with suppress(StoreError):
                store.delete(path)
        raise
    header = nodes.encode_group(
        {"block": id_, "version": version, "files": nodes.manifest(contents), **record}
    )
    store.write_new(header_key(id_), header)
    standing = read_headers(store, [id_]).get(id_)
    if standing is None:
        store.write({header_key(id_): header})  # over a damaged one
    elif standing.path != path:
        store.delete(path)


def discard_block(store: Objects, id_: str) -> None:
    """Remove a block. The header goes first, so that no reader finds half of one."""
    store.delete(header_key(id_))
    store.delete(f"blocks/{id_}")


def read_headers(store: Objects, ids: Iterable[str]) -> dict[str, Written]:
    """Those of the blocks that are whole."""
    ids, whole = list(ids), {}
    for first in range(0, len(ids), _AT_ONCE):
        some = ids[first : first + _AT_ONCE]
        for id_, content in zip(some, store.read(map(header_key, some)), strict=True):
            if (header := nodes.decode_group(content)) and header.get("block") == id_:
                whole[id_] = Written(header)
    return whole


def _read(store: Objects, written: Written, arrays: Sequence[str]) -> dict[str, bytes]:
    files = {key: facts for key, facts in written.files.items() if key.partition("/")[0] in arrays}
    return nodes.read_checked(store, written.path, files)


def read_frame(store: Objects, written: Written) -> pd.DataFrame:
    """The scalar columns of a block."""
    frame = nodes.decode_table(_read(store, written, ["rows"]), "rows")
    return frame.drop(columns=[name + LENGTH for name in written.vectors])


def read_rows(store: Objects, written: Written, vectors: Sequence[str] | None = None) -> list[Row]:
    """The rows of a block with the named vectors, or all. These are flat, and empty where a row had none."""
    names = [name for name in written.vectors if vectors is None or name in vectors]
    contents = _read(store, written, ["rows", *names])
    frame = nodes.decode_table(contents, "rows")
    lengths = {name: frame.pop(name + LENGTH).to_numpy() for name in written.vectors}
    rows: list[Row] = frame.to_dict("records") or [{} for _ in frame.index]
    for name in names:
        values, _ = nodes.decode_array(contents, name)
        for row, part in zip(rows, np.split(values, np.cumsum(lengths[name])[:-1]), strict=True):
            row[name] = part
    return rows
