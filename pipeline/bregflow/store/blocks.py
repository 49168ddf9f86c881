"""Blocks: the unit of work and of storage.

Each writer puts a block's arrays in a group of its own, so two writers never mix. The block's header names
one of those groups. It is written last and only once, and until then the block does not exist.
"""

import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.store import nodes
from bregflow.store.nodes import METADATA, Json, Manifest
from bregflow.store.objects import Objects, StoreError

# One result: numbers, truth values and text become columns, and NumPy arrays become vectors.
Row = dict[str, Any]

_LENGTH = ".length"


@dataclass(frozen=True)
class Block:
    """Planned work: `task` is JSON that, with the spec, says all there is to do, and yields `rows` rows."""

    task: Json
    rows: int

    @cached_property
    def id(self) -> str:
        return nodes.digest(self.task)


@dataclass(frozen=True)
class Written:
    """A whole block. `partial` is its kind's small aggregate; `finished` is in seconds since the epoch."""

    path: str
    files: Manifest
    vectors: list[str]
    partial: Any
    seconds: float
    finished: float


def header_key(id_: str) -> str:
    return f"blocks/{id_}/{METADATA}"


def split_rows(rows: Sequence[Row]) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The table of scalars and vector lengths, and each vector's values end to end. A row may lack a name."""
    names = dict.fromkeys(
        name for row in rows for name, value in row.items() if isinstance(value, np.ndarray)
    )
    frame = pd.DataFrame([{name: value for name, value in row.items() if name not in names} for row in rows])
    vectors = {}
    for name in names:
        frame[name + _LENGTH] = [0 if row.get(name) is None else row[name].size for row in rows]
        vectors[name] = np.concatenate([row[name].ravel() for row in rows if row.get(name) is not None])
    return frame, vectors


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
    record = {name: value for name, value in vars(written).items() if name not in ("path", "files")}
    _commit(target, id_, nodes.read_checked(source, written.path, written.files), record)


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
    for id_, content in zip(ids, store.read(map(header_key, ids)), strict=True):
        if (header := nodes.decode_group(content)) and header.get("block") == id_:
            record = (header[key] for key in ("files", "vectors", "partial", "seconds", "finished"))
            whole[id_] = Written(f"blocks/{id_}/{header['version']}", *record)
    return whole


def _read(store: Objects, written: Written, arrays: Sequence[str]) -> dict[str, bytes]:
    files = {key: facts for key, facts in written.files.items() if key.partition("/")[0] in arrays}
    return nodes.read_checked(store, written.path, files)


def read_frame(store: Objects, written: Written) -> pd.DataFrame:
    """The scalar columns of a block."""
    frame = nodes.decode_table(_read(store, written, ["rows"]), "rows")
    return frame.drop(columns=[name + _LENGTH for name in written.vectors])


def read_rows(store: Objects, written: Written, vectors: Sequence[str] | None = None) -> list[Row]:
    """The rows of a block with the named vectors, or all. These are flat, and empty where a row had none."""
    names = [name for name in written.vectors if vectors is None or name in vectors]
    contents = _read(store, written, ["rows", *names])
    frame = nodes.decode_table(contents, "rows")
    lengths = {name: frame.pop(name + _LENGTH).to_numpy() for name in written.vectors}
    rows: list[Row] = frame.to_dict("records") or [{} for _ in frame.index]
    for name in names:
        values, _ = nodes.decode_array(contents, name)
        for row, part in zip(rows, np.split(values, np.cumsum(lengths[name])[:-1]), strict=True):
            row[name] = part
    return rows
