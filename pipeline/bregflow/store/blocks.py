"""Blocks: the unit of work and of storage.

A block is a group named for its task and its content, so two writers never put different bytes under one key.
The group's own metadata is written last, and until then the block does not exist.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bregflow.arrays import Array
from bregflow.store import nodes
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Objects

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
    vectors: list[str]
    partial: Any
    seconds: float
    finished: float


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


def write_block(
    store: Objects, block: Block, frame: pd.DataFrame, vectors: Mapping[str, Array], **record: Any
) -> None:
    """Store what `split_rows` returned. `record` has the `partial`, `seconds` and `finished` of `Written`."""
    if len(frame) != block.rows:
        raise ValueError(f"block {block.id} was planned with {block.rows} rows but has {len(frame)}")
    contents = nodes.encode_table("rows", frame)
    for name, values in vectors.items():
        contents |= nodes.encode_array(name, values)
    # Adler-32, because the CRC of a chunk that ends in its own CRC can be a constant.
    version = nodes.digest({key: zlib.adler32(content) for key, content in contents.items()})[:8]
    path = f"blocks/{block.id}-{version}"
    store.write({f"{path}/{key}": content for key, content in contents.items()})
    header = {"block": block.id, "vectors": list(vectors), **record}
    store.write({f"{path}/{METADATA}": nodes.encode_group(header)})


def whole_blocks(store: Objects, known: Mapping[str, Written]) -> dict[str, Written]:
    """The whole blocks by id; of several copies, the first by name. Those in `known` are not read again."""
    paths = [f"blocks/{name}" for name in store.children("blocks") if "." not in name]
    by_path = {written.path: (id_, written) for id_, written in known.items()}
    unread = [path for path in paths if path not in by_path]
    for path, content in zip(unread, store.read(f"{path}/{METADATA}" for path in unread), strict=True):
        if header := nodes.decode_group(content):
            record = (header[key] for key in ("vectors", "partial", "seconds", "finished"))
            by_path[path] = header["block"], Written(path, *record)
    return dict(by_path[path] for path in reversed(paths) if path in by_path)


def read_frame(store: Objects, written: Written) -> pd.DataFrame:
    """The scalar columns of a block."""
    frame, _ = nodes.read_table(store, f"{written.path}/rows")
    return frame.drop(columns=[name + _LENGTH for name in written.vectors])


def read_rows(store: Objects, written: Written, vectors: Sequence[str] | None = None) -> list[Row]:
    """The rows of a block with the named vectors, or all. These are flat, and empty where a row had none."""
    frame, _ = nodes.read_table(store, f"{written.path}/rows")
    lengths = {name: frame.pop(name + _LENGTH).to_numpy() for name in written.vectors}
    rows: list[Row] = frame.to_dict("records") or [{} for _ in frame.index]
    for name in written.vectors:
        if vectors is None or name in vectors:
            values, _ = nodes.read_array(store, f"{written.path}/{name}")
            for row, part in zip(rows, np.split(values, np.cumsum(lengths[name])[:-1]), strict=True):
                row[name] = part
    return rows
