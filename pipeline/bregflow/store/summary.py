"""The aggregates of a run. They can be made again from the blocks, so stale or torn ones are ignored."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from zarr.storage import MemoryStore

from bregflow.store import nodes, root
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA

if TYPE_CHECKING:
    import xarray

Tables = dict[str, pd.DataFrame]


def _encode_dataset(dataset: "xarray.Dataset") -> dict[str, bytes]:
    buffers: dict[str, Any] = {}
    # Zarr v3 specifies variable-length strings, and not NumPy's fixed-width ones.
    text = {name: axis.astype(object) for name, axis in dataset.coords.items() if axis.dtype.kind == "U"}
    dataset.assign_coords(text).to_zarr(MemoryStore(buffers), zarr_format=3, consolidated=False)
    return {f"summary/{key}": buffer.to_bytes() for key, buffer in buffers.items()}


def write_summary(ledger: Ledger, tables: Mapping[str, pd.DataFrame], dataset: "xarray.Dataset") -> None:
    """Replace `tables` and `summary`. The root lists the summary only while it is whole."""
    store, fingerprint = ledger.store, ledger.fingerprint
    attributes = {**(ledger.attributes or {}), "summarised": None}
    contents = _encode_dataset(dataset)
    index = {
        key.removesuffix(f"/{METADATA}"): json.loads(content)
        for key, content in contents.items()
        if key.endswith(METADATA)
    }
    for name, table in tables.items():
        contents |= nodes.encode_table(f"tables/{name}", table, fingerprint=fingerprint)
    contents[f"tables/{METADATA}"] = nodes.encode_group({"names": list(tables)})
    root.write_root(store, attributes)
    store.delete("summary")
    store.write(contents)
    ledger.attributes = {**attributes, "summarised": fingerprint}
    root.write_root(store, ledger.attributes, index)


def read_tables(ledger: Ledger) -> Tables | None:
    """The stored tables, if they are whole and cover exactly the blocks that the ledger has."""
    fingerprint = ledger.fingerprint
    if (ledger.attributes or {}).get("summarised") != fingerprint:
        return None
    listing = nodes.decode_group(ledger.store.read([f"tables/{METADATA}"])[0])
    if listing is None:
        return None
    try:
        found = {name: nodes.read_table(ledger.store, f"tables/{name}") for name in listing["names"]}
    except nodes.DamageError:
        return None
    if any(attributes["fingerprint"] != fingerprint for _, attributes in found.values()):
        return None
    return {name: table for name, (table, _) in found.items()}
