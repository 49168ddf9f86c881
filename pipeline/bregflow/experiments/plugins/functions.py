"""Plug-ins that were given as objects, from a notebook or a script.

A spec and its store hold only a name and a digest. The code goes from the driver to its workers with each
task, so nothing that is read from a store is ever unpickled.
"""

import io
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import cloudpickle

from bregflow.experiments.plugins.fingerprint import Fingerprint


class Packed(NamedTuple):
    """`imports` has the digests of the user's modules that the function imports only when it is called."""

    pickle: bytes
    imports: dict[str, str]


# The functions that this process has been given, by digest.
PACKED: dict[str, Packed] = {}


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle sends a function under `lru_cache` by name, even if it is the user's own."""

    def reducer_override(self, value: Any) -> Any:
        own = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if type(value).__name__ == "_lru_cache_wrapper" and value.__module__ in own:
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def pack(function: Any) -> str:
    """Keep a function as it is now, with what it uses of the user's own modules, and give its digest."""
    found = Fingerprint(function)
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in found.modules if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(file := io.BytesIO()).dump(function)
        PACKED[found.digest] = Packed(file.getvalue(), found.imports)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return found.digest


def packed(digests: Iterable[str]) -> dict[str, Packed]:
    return {digest: PACKED[digest] for digest in digests if digest in PACKED}
