"""The aggregates of a run. They can be made again from the blocks, so stale or torn ones are ignored."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from zarr.storage import MemoryStore

from bregflow.store import nodes, root
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, Json

if TYPE_CHECKING:
    import xarray

Tables = dict[str, pd.DataFrame]

LISTING = f"tables/{METADATA}"


def _encode_dataset(dataset: "xarray.Dataset") -> dict[str, bytes]:
    buffers: dict[str, Any] = {}
    # Zarr v3 specifies variable-length strings, and not NumPy's fixed-width ones.
    text = {name: axis.astype(object) for name, axis in dataset.coords.items() if axis.dtype.kind == "U"}
    dataset.assign_coords(text).to_zarr(MemoryStore(buffers), zarr_format=3, consolidated=False)
    return {f"summary/{key}": buffer.to_bytes() for key, buffer in buffers.items()}


def discard_summary(ledger: Ledger) -> None:
    """Remove `tables` and `summary`, after the root has stopped listing them."""
    ledger.attributes = {**(ledger.attributes or {}), "summarised": None}
    root.write_root(ledger.store, ledger.attributes)
    ledger.store.delete("summary")
    ledger.store.delete("tables")


def write_summary(ledger: Ledger, tables: Mapping[str, pd.DataFrame], dataset: "xarray.Dataset") -> None:
    """Replace `tables` and `summary`. The root lists the summary only while it is whole."""
    store, fingerprint = ledger.store, ledger.fingerprint
    contents = _encode_dataset(dataset)
    index = {
        key.removesuffix(f"/{METADATA}"): json.loads(content)
        for key, content in contents.items()
        if key.endswith(METADATA)
    }
    for name, table in tables.items():
        contents |= nodes.encode_table(f"tables/{name}", table)
    covered = {"fingerprint": fingerprint, "blocks": len(ledger.whole), "covers_errors": True}
    contents[LISTING] = nodes.encode_group(
        {"names": list(tables), **covered, "files": nodes.manifest(contents)}
    )
    discard_summary(ledger)
    store.write(contents)
    ledger.attributes = {**(ledger.attributes or {}), "summarised": fingerprint}
    root.write_root(store, ledger.attributes, index)


def read_listing(ledger: Ledger) -> Json | None:
    """The record of the last aggregation that ran to its end, if it is sound."""
    listing = nodes.decode_group(ledger.store.read([LISTING])[0])
    ended = listing and listing["fingerprint"] == (ledger.attributes or {}).get("summarised")
    return listing if ended else None


def _current_listing(ledger: Ledger) -> Json | None:
    listing = read_listing(ledger)
    if listing is None or listing["fingerprint"] != ledger.fingerprint:
        return None
    # The intervals of bregflow 0.1.0 took no account of trials without an answer, which leave a message.
    errors = (isinstance(w.partial, dict) and w.partial.get("message") for w in ledger.whole.values())
    return listing if listing.get("covers_errors") or not any(errors) else None


def read_tables(ledger: Ledger) -> Tables | None:
    """The stored tables, if they are whole and cover exactly the blocks that the ledger has."""
    if (listing := _current_listing(ledger)) is None:
        return None
    files = {key: facts for key, facts in listing["files"].items() if key.startswith("tables/")}
    try:
        contents = nodes.read_checked(ledger.store, "", files)
    except nodes.DamageError:
        return None
    return {name: nodes.decode_table(contents, f"tables/{name}") for name in listing["names"]}


def is_current(ledger: Ledger) -> bool:
    """Whether the tables and the summary are whole, and cover exactly the blocks that the ledger has."""
    listing = _current_listing(ledger)
    return listing is not None and not nodes.mismatches(ledger.store, "", listing["files"])
