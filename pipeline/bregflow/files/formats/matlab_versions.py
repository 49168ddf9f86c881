"""What the two families of MATLAB files have in common."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from bregflow.files.source import Variable

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NUMERIC_CLASSES: dict[str, np.dtype[Any]] = {
    "logical": np.dtype(bool),
    **{name: np.dtype(name) for name in ("double", "single", *_INTEGERS)},
}


class Version(Protocol):
    def scan(self) -> Iterable[Variable]: ...

    def load(self, name: str) -> Any: ...

    def replace(self, name: str, value: Any, target: Path) -> None:
        """Copy the file to `target` with a new value, of the same shape and class, for one variable."""
