"""The methods that `solve` runs by name. `bregflow.solvers.registry` lists them."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Moved: import METHODS from `bregflow.solvers.registry`."""
    if name != "METHODS":
        raise AttributeError(name)
    return import_module("bregflow.solvers.registry").METHODS
