"""Zarr groups, arrays and tables as bytes, each with a checksum.

Zarr reads a missing chunk as zeros and does not check attributes, so nodes are fetched and checked here.
"""

import hashlib
import json
import re
import zlib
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
# The length and CRC-32 of some files, by key.
Manifest = Mapping[str, list[int]]

# A table holds doubles, which represent integers exactly up to here.
LARGEST_INTEGER = 2**53
_COLUMN_TYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
# A key that stays inside its store, wherever the store came from.
_INSIDE = re.compile(r"(?!/)(?!.*(?:^|/)\.\.(?:/|$))[^\\:]+")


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


def manifest(contents: Mapping[str, bytes]) -> Manifest:
    return {key: [len(content), zlib.crc32(content)] for key, content in contents.items()}


def _fetch(store: Objects, path: str, files: Manifest) -> tuple[dict[str, bytes], dict[str, str]]:
    """The files under `path` that match the manifest, and what is wrong with each of the others."""
    keys = {name: f"{path}/{name}" if path else name for name in files}
    if outside := {key: "is outside the store" for key in keys.values() if not _INSIDE.fullmatch(key)}:
        return {}, outside
    sound, problems = {}, {}
    for (name, (length, crc)), content in zip(files.items(), store.read(keys.values()), strict=True):
        if content is None:
            problems[keys[name]] = "is missing"
        elif len(content) != length:
            problems[keys[name]] = f"has {len(content):,} bytes instead of {length:,}"
        elif zlib.crc32(content) != crc:
            problems[keys[name]] = "does not match its checksum"
        else:
            sound[name] = content
    return sound, problems


def mismatches(store: Objects, path: str, files: Manifest) -> dict[str, str]:
    """What is wrong with each key under `path` that does not match the manifest."""
    return _fetch(store, path, files)[1]


def read_checked(store: Objects, path: str, files: Manifest) -> dict[str, bytes]:
    """The contents of a manifest's files."""
    contents, problems = _fetch(store, path, files)
    for key, problem in problems.items():
        raise DamageError(
            f"{key} in {store.name} {problem}; `bregflow verify` and then the run's own command repair it"
        )
    return contents


def encode_array(path: str, values: Array, attributes: Json | None = None) -> dict[str, bytes]:
    """The keys of an array that has one chunk."""
    buffers: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(buffers),
        data=values,
        chunks=tuple(max(size, 1) for size in values.shape),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes=attributes,
        config={"write_empty_chunks": True},
    )
    return {f"{path}/{key}": buffer.to_bytes() for key, buffer in buffers.items()}


def decode_array(contents: Mapping[str, bytes], path: str) -> tuple[Array, Json]:
    """The values and attributes of an array that `encode_array` made."""
    buffers: dict[str, Any] = {key: cpu.Buffer.from_bytes(content) for key, content in contents.items()}
    array = zarr.open_array(MemoryStore(buffers), path=path, mode="r", zarr_format=3)
    return np.asarray(array[...]), dict(array.attrs)


def encode_table(path: str, frame: pd.DataFrame) -> dict[str, bytes]:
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
    return encode_array(path, values, {"columns": list(frame.columns), "types": types, "labels": labels})


def decode_table(contents: Mapping[str, bytes], path: str) -> pd.DataFrame:
    """A table that `encode_table` made."""
    values, attributes = decode_array(contents, path)
    columns = {
        name: np.array(attributes["labels"][name], dtype=object)[column.astype(int)]
        if type_ == "text"
        else column.astype(type_)
        for name, type_, column in zip(attributes["columns"], attributes["types"], values.T, strict=True)
    }
    return pd.DataFrame(columns)
