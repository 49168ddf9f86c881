"""The root group: what marks a place as a run, in which format, and what made it."""

import json
import os
import platform
import time
from functools import cache
from importlib import metadata
from pathlib import Path

import bregflow
from bregflow.errors import InputError
from bregflow.store import lease, nodes
from bregflow.store.folder import DRAFT
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Objects

# Raised only when an older bregflow would misread a store. New columns, vectors and attributes do not count.
FORMAT = 1
# That of a piece of the plan that replaces blocks, which a reader of format 1 would go on counting.
REPLACING_FORMAT = 2

_PACKAGES = ("numpy", "scipy", "numba", "zarr", "distributed")
# What a file manager, or a crash during the very first write, leaves in a folder that is still unused.
_LITTER = (DRAFT, ".DS_Store", "Thumbs.db")


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _PACKAGES}


def describe(spec: Json) -> Json:
    """The attributes of the root, and of each piece of the plan."""
    return {
        "bregflow_format": FORMAT,
        "spec": spec,
        "versions": {"bregflow": bregflow.__version__, "python": platform.python_version(), **_versions()},
        "hardware": {"system": platform.system(), "machine": platform.machine(), "cores": os.cpu_count()},
        "created": time.time(),
    }


def check_format(store: Objects, content: bytes | None, latest: int = FORMAT) -> None:
    """Refuse a group from a later format, before assuming anything else about it, even its checksum."""
    try:
        version = json.loads(content or b"")["attributes"]["bregflow_format"]
    except (ValueError, KeyError, TypeError):
        return
    if isinstance(version, int) and version > latest:
        raise InputError(
            f"{store.name} has store format {version}, and bregflow {bregflow.__version__} reads formats "
            f"up to {latest}; upgrade bregflow to open it"
        )


def read_root(store: Objects) -> Json | None:
    """The root's attributes, or None if they are absent, damaged or not those of a run."""
    (content,) = store.read([METADATA])
    check_format(store, content)
    attributes = nodes.decode_group(content)
    if not attributes or "bregflow_format" not in attributes:
        return None
    index = json.loads(content or b"").get("consolidated_metadata")
    return attributes if attributes.pop("index", None) == nodes.digest(index) else None


def write_root(store: Objects, attributes: Json, index: Json | None = None) -> None:
    """Replace the root. `index` is the metadata of the summary's nodes, which xarray looks for here."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": index or {}}
    attributes = {**attributes, "index": nodes.digest(consolidated)}
    store.write({METADATA: nodes.encode_group(attributes, consolidated_metadata=consolidated)})


def require_unused(store: Objects) -> None:
    """Refuse to start a run on top of anything else."""
    if store.is_local:
        path = Path(store.location)
        nearest = next(place for place in (path, *path.parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, but a store is a folder; choose another name")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} is not writable; choose another place for the store")
    names = store.children("")
    if found := [name for name in names if not name.endswith(_LITTER) and not name.startswith(lease.PREFIX)]:
        raise InputError(
            f"{store.name} holds other things (such as {found[0]}) and is not a bregflow store; "
            "choose a new or empty folder"
        )
