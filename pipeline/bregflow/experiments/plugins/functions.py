"""Plug-ins that were given as objects, from a notebook or a script.

A spec and its store hold only a name and a digest. The code goes from the driver to its workers with each
task, so nothing that is read from a store is ever unpickled.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import cloudpickle

from bregflow.experiments.plugins.fingerprint import Fingerprint


class Packed(NamedTuple):
    """`imports` has the digests of the user's modules that the function imports only when it is called."""

    pickle: bytes
    imports: dict[str, str]


# The functions that this process has been given, by digest.
PACKED: dict[str, Packed] = {}


def pack(function: Any) -> str:
    """Keep a function as it is now, with what it uses of the user's own modules, and give its digest."""
    found = Fingerprint(function)
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in found.modules if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        PACKED[found.digest] = Packed(cloudpickle.dumps(function), found.imports)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return found.digest


def packed(digests: Iterable[str]) -> dict[str, Packed]:
    return {digest: PACKED[digest] for digest in digests if digest in PACKED}
