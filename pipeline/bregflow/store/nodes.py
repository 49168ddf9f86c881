"""Zarr groups, arrays and tables as bytes, each with a checksum.

Zarr reads a missing chunk as zeros and does not check attributes, so nodes are fetched and checked here.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from bregflow.arrays import Array
from bregflow.errors import RunError
from bregflow.store.objects import Objects

METADATA = "zarr.json"
Json = dict[str, Any]

# A table holds doubles, which represent integers exactly up to here.
LARGEST_INTEGER = 2**53
_COLUMN_TYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


class DamageError(RunError):
    """Stored data is missing, or does not match its checksum."""


def digest(value: Any) -> str:
    """A name for a JSON value: 16 hexadecimal digits that depend on its content alone."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def encode_group(attributes: Mapping[str, Any], **extra: Any) -> bytes:
    """The metadata of a group, with a checksum among its attributes."""
    sealed = {**attributes, "checksum": digest(attributes)}
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": sealed, **extra}).encode()


def decode_group(content: bytes | None) -> Json | None:
    """The attributes that `encode_group` was given, or None if they are absent or damaged."""
    try:
        attributes: Json = json.loads(content or b"")["attributes"]
        return attributes if attributes.pop("checksum") == digest(attributes) else None
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def encode_array(path: str, values: Array, attributes: Json | None = None) -> dict[str, bytes]:
    """The keys of an array that has one chunk."""
    buffers: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(buffers),
        data=values,
        chunks=tuple(max(size, 1) for size in values.shape),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes=None if attributes is None else {**attributes, "checksum": digest(attributes)},
        config={"write_empty_chunks": True},
    )
    return {f"{path}/{key}": buffer.to_bytes() for key, buffer in buffers.items()}


def read_array(store: Objects, path: str, dimensions: int = 1) -> tuple[Array, Json]:
    """The values and attributes of an array that `encode_array` made."""
    keys = (METADATA, "c" + ".0" * dimensions)
    contents = zip(keys, store.read(f"{path}/{key}" for key in keys), strict=True)
    buffers: dict[str, Any] = {key: cpu.Buffer.from_bytes(content) for key, content in contents if content}
    try:
        array = zarr.open_array(MemoryStore(buffers), mode="r", zarr_format=3)
        attributes = dict(array.attrs)
        if array.size and len(buffers) < len(keys):
            raise ValueError("its chunk is missing")
        if attributes and attributes.pop("checksum") != digest(attributes):
            raise ValueError("its attributes do not match their checksum")
        return np.asarray(array[...]), attributes
    except (ValueError, KeyError, TypeError, RuntimeError, FileNotFoundError) as error:
        raise DamageError(
            f"{path} in {store.name} is damaged; check the store with `bregflow verify`"
        ) from error


def encode_table(path: str, frame: pd.DataFrame, **attributes: Any) -> dict[str, bytes]:
    """A table as one array of doubles. Text is stored as positions in the column's list of labels."""
    values = np.empty(frame.shape)
    types, labels = [], {}
    for place, (name, column) in enumerate(frame.items()):
        types.append(_COLUMN_TYPES.get(column.dtype.kind, "text"))
        if types[-1] == "text":
            values[:, place], distinct = pd.factorize(column.fillna("").astype(str))
            labels[name] = list(distinct)
        elif types[-1] == "int64" and (column.abs() > LARGEST_INTEGER).any():
            raise ValueError(f"column {name} has an integer beyond 2**53; store it as text")
        else:
            values[:, place] = column
    layout = {"columns": list(frame.columns), "types": types, "labels": labels}
    return encode_array(path, values, {**layout, **attributes})


def read_table(store: Objects, path: str) -> tuple[pd.DataFrame, Json]:
    """A table that `encode_table` made, and its attributes."""
    values, attributes = read_array(store, path, dimensions=2)
    columns = {
        name: np.array(attributes["labels"][name], dtype=object)[column.astype(int)]
        if type_ == "text"
        else column.astype(type_)
        for name, type_, column in zip(attributes["columns"], attributes["types"], values.T, strict=True)
    }
    return pd.DataFrame(columns), attributes
